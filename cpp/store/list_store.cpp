#include "store/list_store.h"

#include <algorithm>
#include <stdexcept>

#include "store/linking.h"

namespace rslm {

ListStore::ListStore(size_t nlist)
    : own_(std::make_shared<BlockedLists>(nlist, false)),
      blocks_(static_cast<BlockedLists*>(own_.get())),
      steady_(true),
      versions_(nlist) {}

ListStore::ListStore(ModelPtr model, std::shared_ptr<Lists> own, bool steady)
    : model_(std::move(model)),
      own_(std::move(own)),
      blocks_(dynamic_cast<BlockedLists*>(own_.get())),
      steady_(steady),
      versions_(model_->nlist) {}

BlockedLists& ListStore::writable() {
    if (!blocks_) throw std::logic_error("these lists are read-only");
    return *blocks_;
}

void ListStore::set_model(ModelPtr model) {
    derived_ = {};
    forget();
    for (size_t list = 0; list < versions_.nlist(); list++)
        writable().resize(list, 0);  // any room is of the old size
    model_ = std::move(model);
    writable().set_format(model_->format);
}

void ListStore::forget() {
    copies_ = derived_.spills() ? std::make_unique<Copies>(*model_, *own_, derived_.spill_cutoff) : nullptr;
    links_ = derived_.links > 0 ? std::make_unique<Links>(model_->nlist, derived_.links) : nullptr;
}

void ListStore::derive(const Derived& wanted, Gate* gate, const Workers& workers) {
    std::vector<uint32_t> all(versions_.nlist());
    for (uint32_t list = 0; list < all.size(); list++) all[list] = list;
    unsettled_.reserve(all.size());
    is_unsettled_.resize(all.size());
    if (wanted.spill_cutoff != derived_.spill_cutoff) {
        auto copies =
            wanted.spills() ? std::make_unique<Copies>(*model_, *own_, wanted.spill_cutoff) : nullptr;
        if (copies) copies->cover(all, nullptr, workers);
        const MaybeClosed closed(gate);
        std::swap(copies_, copies);
        derived_.spill_cutoff = wanted.spill_cutoff;
    }
    if (wanted.links != derived_.links) {
        auto links = wanted.links > 0 ? std::make_unique<Links>(model_->nlist, wanted.links) : nullptr;
        if (links) link_new_vectors(*model_, *this, all, *links, nullptr, workers);
        const MaybeClosed closed(gate);
        std::swap(links_, links);
        derived_.links = wanted.links;
    }
}

void ListStore::restore_copies(float cutoff, std::shared_ptr<Lists> saved) {
    derive(derived_, nullptr, Workers());
    copies_ = std::make_unique<Copies>(*model_, *own_, cutoff, std::move(saved));
    derived_.spill_cutoff = cutoff;
}

void ListStore::restore_links(std::unique_ptr<Links> saved) {
    derive(derived_, nullptr, Workers());
    links_ = std::move(saved);
    derived_.links = links_->count;
}

void ListStore::save_links(size_t first, size_t count, uint32_t* out) const {
    for (size_t list = first; list < first + count; list++) {
        const size_t covered = std::min(size(list), links_->size(list));
        out = std::copy_n(links_->of(list, 0), covered * links_->count, out);
        out = std::fill_n(out, (size(list) - covered) * links_->count, Links::kNone);
    }
}

void ListStore::load_links(size_t first, size_t count, const uint32_t* saved) {
    size_t bytes = 0;
    for (size_t list = first; list < first + count; list++)
        bytes += links_->bytes_to_resize(list, size(list));
    const Arena::Handle arena(bytes);
    for (size_t list = first; list < first + count; saved += size(list++) * links_->count) {
        links_->resize(list, size(list), arena.get());
        if (size(list) > 0) std::copy_n(saved, size(list) * links_->count, links_->writable(list, 0));
    }
}

float ListStore::spill_cutoff_for(float share, size_t total, const Workers& workers) const {
    const size_t row_size = model_->format.row_size;
    std::vector<uint8_t> rows;
    std::vector<int64_t> lists;
    for (size_t list = 0, at = 0; list < model_->nlist; at -= size(list++)) {
        for (; at < size(list); at += total / kSpillSample + 1) {
            rows.resize(rows.size() + row_size);
            read(model_->format, list, at, 1, &rows[rows.size() - row_size]);
            lists.push_back(int64_t(list));
        }
    }
    if (lists.empty()) throw std::logic_error("the lists hold none of the index's vectors");
    return cutoff_for(*model_, lists.size(), rows.data(), lists.data(), share, workers);
}

// Never allocates: `derive` has made room for all lists.
void ListStore::note(size_t list) {
    versions_.touch(list);
    if (!derived_.any() || is_unsettled_[list]) return;
    is_unsettled_[list] = true;
    unsettled_.push_back(uint32_t(list));
}

void ListStore::make_room(const std::vector<Growth>& growth, Gate* gate, const Workers& workers) {
    writable().make_room(growth, gate, workers);
}

void ListStore::append(const Arrivals& arrivals, Gate* gate, const Workers& workers,
                       const std::function<void(const size_t*)>& published) {
    writable().append(arrivals, gate, workers, [&](const size_t* offsets) {
        for (size_t i = 0; i < arrivals.count; i++) {
            if (arrivals.lists[i] >= 0) note(size_t(arrivals.lists[i]));
        }
        published(offsets);
    });
}

void ListStore::settle(Gate* gate, const Workers& workers) {
    if (unsettled_.empty()) return;
    std::sort(unsettled_.begin(), unsettled_.end());
    if (copies_) copies_->cover(unsettled_, gate, workers);
    if (links_) link_new_vectors(*model_, *this, unsettled_, *links_, gate, workers);
    for (uint32_t list : unsettled_) is_unsettled_[list] = false;
    unsettled_.clear();
}

void ListStore::prepare_to_drop() {
    if (copies_) copies_->prepare_to_drop();
}

void ListStore::uncover(size_t list, size_t offset) {
    if (copies_ && copies_->covered(list) > offset) {
        prepare_to_drop();
        copies_->uncover(list, offset);
    }
    if (!links_ || links_->size(list) <= offset) return;
    for (size_t i = offset; i < links_->size(list); i++) links_->redirect(list, i, Links::kNone);
    links_->resize(list, offset);
}

void ListStore::take_out(size_t list, size_t offset) {
    const size_t last = size(list) - 1;
    if ((copies_ && copies_->covered(list) <= last) || (links_ && links_->size(list) <= last)) {
        uncover(list, offset);  // the vector that moves has nothing to take along
        note(list);
    } else {
        prepare_to_drop();
        if (copies_) copies_->take_out(list, offset);
        if (links_) links_->take_out(list, offset);
    }
    writable().take_out(list, offset);
    versions_.touch(list);
}

void ListStore::resize(size_t list, size_t size) {
    uncover(list, size);
    writable().resize(list, size);
    note(list);
}

void ListStore::write(size_t list, size_t offset, size_t count, const int64_t* ids, const uint8_t* rows) {
    uncover(list, offset);
    note(list);
    writable().write(list, offset, count, ids, rows);
}

void ListStore::assign(size_t list, const BlockedLists& other) {
    uncover(list, 0);
    note(list);
    writable().assign(list, other);
}

void ListStore::clear() {
    forget();
    for (size_t list = 0; list < versions_.nlist(); list++) {
        writable().resize(list, 0);
        versions_.touch(list);
    }
}

bool ListStore::is_behind() const {
    for (size_t list = 0; derived_.any() && !steady_ && list < model_->nlist; list++) {
        const size_t now = size(list);
        if ((copies_ && copies_->covered(list) != now) || (links_ && links_->size(list) != now)) return true;
    }
    return false;
}

void ListStore::catch_up(Gate* gate, const Workers& workers) {
    bool shrunk = false;
    for (size_t list = 0; list < model_->nlist; list++) {
        shrunk |=
            (copies_ && copies_->covered(list) > size(list)) || (links_ && links_->size(list) > size(list));
        note(list);
    }
    if (shrunk) {
        const MaybeClosed closed(gate);
        forget();
    }
    settle(gate, workers);
}

}  // namespace rslm
