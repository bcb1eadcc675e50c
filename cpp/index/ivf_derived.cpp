// IndexIVFRslm: asking the store for copies and links, and moving those to and from files.
#include <cfloat>
#include <cmath>

#include "index/index_ivf_rslm.h"
#include "index/list_section.h"
#include "index/training_threads.h"
#include "storage/mapped_lists.h"

namespace faiss_rslm {
namespace {

size_t checked_links(idx_t count, idx_t least) {
    if (count < least || count > idx_t(rslm::kMaxLinks))
        fail("links must be from " + std::to_string(least) + " to 64, not " + std::to_string(count));
    return size_t(count);
}

}  // namespace

void IndexIVFRslm::derive(float share, float cutoff, size_t links) {
    if (is_trained && invlists && !invlists->use_iterator && (binding_.model || ntotal > 0)) {
        bind(Need::kLists);
        bind_store();
        const rslm::Derived before = store().derived();
        const rslm::Derived wanted{share == spill_            ? before.spill_cutoff
                                   : share > 0 && cutoff >= 0 ? cutoff
                                                              : -1,
                                   links == links_ ? before.links : links};
        // What borrowed lists have may be their owner's. The next call binds a store that suits.
        if (own_invlists || binding_.viewed || !before.any())
            reporting([&] { store().derive(wanted, &guarded_.gate, TrainingThreads()); });
    }
    const rslm::Gate::Closed closed(guarded_.gate);
    restore_spill(share, cutoff);
    links_ = links;
}

void IndexIVFRslm::set_spill(float share) {
    if (!(share >= 0 && share <= 1)) fail("spill must be from 0 to 1, not " + std::to_string(share));
    const auto turn = turn_at(guarded_.gate);
    if (share == spill_) return;
    float cutoff = share == 0 || share == 1 ? FLT_MAX : NAN;
    if (std::isnan(cutoff) && ntotal > 0) {
        bind(Need::kLists);
        bind_store();
        cutoff =
            reporting([&] { return store().spill_cutoff_for(share, size_t(ntotal), TrainingThreads()); });
    }
    derive(share, cutoff, links_);
}

void IndexIVFRslm::restore_spill(float share, float cutoff) {
    const auto turn = turn_at(guarded_.gate);
    const rslm::Gate::Closed closed(guarded_.gate);
    spill_ = share;
    spill_cutoff_ = cutoff;
    if (std::isnan(cutoff)) is_trained = false;
}

void IndexIVFRslm::train_spill(size_t n, const float* residuals, const idx_t* assign) {
    if (spill_ == 0 || spill_ == 1) return;
    std::vector<float> x;
    std::vector<idx_t> lists;
    for (size_t i = 0; assign && i < n; i += n / rslm::kSpillSample + 1) {
        if (size_t(assign[i]) >= nlist) continue;
        for (int j = 0; j < d; j++) x.push_back(residuals[i * d + j] + model().centroid(assign[i])[j]);
        lists.push_back(assign[i]);
    }
    if (lists.empty()) fail("training an index that spills some of its vectors needs at least one vector");
    std::vector<uint8_t> rows(lists.size() * code_size);
    encode_rows(lists.size(), x.data(), lists.data(), rows.data(), false);
    spill_cutoff_ =
        rslm::cutoff_for(model(), lists.size(), rows.data(), lists.data(), spill_, TrainingThreads());
}

const faiss::InvertedLists* IndexIVFRslm::copy_lists() const {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kStore);
    return spill_ > 0 && store().copies() ? show_copies(store(), binding_.copies) : nullptr;
}

const faiss::InvertedLists* IndexIVFRslm::copies_in(const faiss::InvertedLists& lists) const {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kLists);
    const ModelledLists* ours = as_modelled(lists);
    const bool has_them = ours && ours->store->copies() &&
                          ours->store->derived().spill_cutoff == spill_cutoff_ &&
                          ours->store->model()->same_as(model());
    return has_them ? show_copies(*ours->store, ours->copies) : nullptr;
}

faiss::InvertedLists* IndexIVFRslm::load_copies() {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kLists);
    bind_store();
    const rslm::Gate::Closed closed(guarded_.gate);
    store().restore_copies(spill_cutoff_, rslm::Copies::new_lists(*store().model()));
    return show_copies(store(), binding_.copies);
}

void IndexIVFRslm::map_copies(int descriptor, const idx_t* sizes, const idx_t* id_offsets,
                              const idx_t* code_offsets) {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kLists);
    bind_store();
    if (store().in_memory()) fail("only mapped lists can take their copies from a file");
    const auto mapped = reporting([&] {
        return std::make_shared<rslm::MappedLists>(nlist, model().copy_format.row_size, descriptor, sizes,
                                                   id_offsets, code_offsets);
    });
    const rslm::Gate::Closed closed(guarded_.gate);
    store().restore_copies(spill_cutoff_, mapped);
}

void IndexIVFRslm::set_links(idx_t count) {
    const auto turn = turn_at(guarded_.gate);
    if (checked_links(count, 0) != links_) derive(spill_, spill_cutoff_, size_t(count));
}

void IndexIVFRslm::check_lists(idx_t first, idx_t count) const {
    if (size_t(first) > nlist || size_t(count) > nlist - size_t(first)) fail("there are not that many lists");
    if (links_ == 0 || !store().links()) fail("these lists have no links");
}

void IndexIVFRslm::save_links(idx_t first, idx_t count, uint8_t* bytes) const {
    const Reader reader(*this, Need::kStore);
    check_lists(first, count);
    store().save_links(size_t(first), size_t(count), reinterpret_cast<uint32_t*>(bytes));
}

void IndexIVFRslm::expect_links(idx_t count) {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kStore);
    const rslm::Gate::Closed closed(guarded_.gate);
    store().restore_links(std::make_unique<rslm::Links>(nlist, checked_links(count, 1)));
    links_ = size_t(count);
}

void IndexIVFRslm::load_links(idx_t first, idx_t count, const uint8_t* bytes) {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kStore);
    check_lists(first, count);
    if (store().links()->mapped()) refuse_change();
    const rslm::Gate::Closed closed(guarded_.gate);
    store().load_links(size_t(first), size_t(count), reinterpret_cast<const uint32_t*>(bytes));
}

void IndexIVFRslm::map_links(idx_t count, int descriptor, idx_t offset) {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kStore);
    if (store().in_memory() || binding_.viewed) fail("only mapped lists can take their links from a file");
    std::vector<idx_t> sizes(nlist);
    get_list_sizes(*invlists, sizes.data());
    auto mapped = reporting([&] {
        return std::make_unique<rslm::Links>(nlist, checked_links(count, 1), descriptor, offset,
                                             sizes.data());
    });
    const rslm::Gate::Closed closed(guarded_.gate);
    store().restore_links(std::move(mapped));
    links_ = size_t(count);
}

}  // namespace faiss_rslm
