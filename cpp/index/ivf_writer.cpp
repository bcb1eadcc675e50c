#include "index/ivf_writer.h"

#include "index/list_views.h"
#include "index/training_threads.h"

namespace faiss_rslm {

IndexIVFRslm::Writer::Writer(IndexIVFRslm& index, Compare compare)
    : index_(index),
      gate_(index.guarded_.gate),
      turn_(turn_at(gate_)),
      ntotal_(index.ntotal),
      array_size_(index.direct_map.array.size()) {
    index.bind(Need::kLists, compare);
    check_writable(*index.invlists);
    index.bind(Need::kStore);
    lists_ = &uncapped(*index.invlists);
    own_ = index.binding_.viewed ? nullptr : &index.store();
}

void IndexIVFRslm::Writer::make_room(size_t n, const idx_t* lists) {
    for (size_t i = 0; i < n; i++) {
        if (lists[i] >= 0) reporting([&] { index_.model().check_list(lists[i]); });
    }
    const std::vector<rslm::Growth> growth = rslm::growth_of(index_.nlist, n, lists);
    for (const rslm::Growth& more : growth) {
        if (!lists_->use_iterator) sizes_.emplace(more.list, lists_->list_size(more.list));
    }
    if (own_) reporting([&] { own_->make_room(growth, &gate_, TrainingThreads()); });
}

void IndexIVFRslm::Writer::map(idx_t id, idx_t place) {
    faiss::DirectMap& map = index_.direct_map;
    if (map.type == faiss::DirectMap::Hashtable) map.hashtable[id] = place;
    if (map.type == faiss::DirectMap::Array && size_t(id) < map.array.size()) map.array[id] = place;
}

void IndexIVFRslm::Writer::publish(const rslm::Arrivals& arrivals, const size_t* offsets, bool replace) {
    if (index_.fitted_list_length > 0) index_.arrivals += idx_t(arrivals.count);
    faiss::DirectMap& direct = index_.direct_map;
    for (size_t i = 0; i < arrivals.count && direct.type != faiss::DirectMap::NoMap; i++) {
        const idx_t id = arrivals.ids[i];
        if (replace) {
            if (arrivals.lists[i] >= 0) map(id, rslm::place_of(arrivals.lists[i], offsets[i]));
            continue;
        }
        if (const auto old = direct.hashtable.find(id); old != direct.hashtable.end())
            displaced_.push_back(*old);
        direct.add_single_id(id, arrivals.lists[i], offsets[i]);
    }
    if (!replace) index_.ntotal += idx_t(arrivals.count);
}

void IndexIVFRslm::Writer::append(const rslm::Arrivals& arrivals, void* context, bool replace) {
    const auto published = [&](const size_t* offsets) { publish(arrivals, offsets, replace); };
    if (own_) return reporting([&] { own_->append(arrivals, &gate_, TrainingThreads(), published); });
    const size_t nlist = index_.nlist;
    faiss::InvertedLists& to = replace ? *lists_ : *index_.invlists;
    std::vector<size_t> offsets(arrivals.count);
    const rslm::Gate::Closed closed(gate_);
    // Each thread takes a range of lists, so the order within a list does not depend on threads.
    in_parts(nlist, arrivals.count < 1024 ? nlist : 1, nlist, [&](size_t begin, size_t end) {
        for (size_t i = 0; i < arrivals.count; i++) {
            if (size_t(arrivals.lists[i]) - begin >= end - begin) continue;
            offsets[i] = to.add_entry(arrivals.lists[i], arrivals.ids[i],
                                      arrivals.rows + i * index_.code_size, context);
        }
    });
    published(offsets.data());
}

void IndexIVFRslm::Writer::undo() noexcept try {
    prepare_to_drop();
    faiss::DirectMap& direct = index_.direct_map;
    const rslm::Gate::Closed closed(gate_);
    index_.arrivals = std::max<idx_t>(0, index_.arrivals - (index_.ntotal - ntotal_));
    index_.ntotal = ntotal_;
    direct.array.resize(array_size_);
    for (const auto& [list, size] : sizes_) {
        for (size_t offset = size; !direct.hashtable.empty() && offset < lists_->list_size(list); offset++)
            direct.hashtable.erase(lists_->get_single_id(list, offset));
        own_ ? own_->resize(list, size) : lists_->resize(list, size);
    }
    for (const auto& [id, place] : displaced_) {
        const auto found = sizes_.find(rslm::list_at(place));
        if (found == sizes_.end() || rslm::offset_at(place) < found->second)
            direct.hashtable.emplace(id, place);
    }
} catch (...) {  // the error that brought us here is the one to report
}

void IndexIVFRslm::Writer::prepare_to_drop() {
    if (own_) own_->prepare_to_drop();
}

idx_t IndexIVFRslm::Writer::place_of(idx_t id) const {
    const idx_t place = index_.direct_map.get(id);
    if (!rslm::holds_place(ListsView(*lists_), index_.nlist, place))
        fail("the lists have been changed behind the back of the direct map: make it again");
    return place;
}

void IndexIVFRslm::Writer::take_out(size_t list, size_t offset) {
    const size_t last = lists_->list_size(list) - 1;
    const idx_t moved = lists_->get_single_id(list, last);
    if (own_) {
        own_->take_out(list, offset);
    } else {
        if (!std::exchange(dropped_, true)) index_.store().forget();
        const ListsView view(*lists_);
        if (offset < last)
            lists_->update_entry(list, offset, moved,
                                 rslm::BorrowedRows(view, list, view.row(list, last)).data);
        lists_->resize(list, last);
    }
    if (offset < last) map(moved, rslm::place_of(list, offset));
}

void IndexIVFRslm::Writer::settle(const rslm::Workers& workers) {
    reporting([&] {
        if (own_) return own_->settle(&gate_, workers);
        if (index_.store().is_behind()) index_.store().catch_up(&gate_, workers);
    });
}

}  // namespace faiss_rslm
