// IndexIVFRslm: how the model and the store keep up with the quantizer and the lists.
#include <cmath>
#include <cstring>

#include "index/index_ivf_rslm.h"
#include "index/index_tree.h"
#include "index/list_views.h"
#include "index/training_threads.h"

namespace faiss_rslm {
namespace {

/// Changes when an index gets other lists, or when its lists get another model.
const void* identity(const faiss::InvertedLists& lists) {
    const ModelledLists* ours = as_modelled(lists);
    return ours && ours->store->model() ? static_cast<const void*>(ours->store->model().get()) : &lists;
}

}  // namespace

std::vector<float> IndexIVFRslm::quantizer_centroids() const {
    if (!quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) {
        fail("the quantizer must hold nlist=" + std::to_string(nlist) +
             " centroids of d=" + std::to_string(d));
    }
    std::vector<float> centroids(nlist * d);
    for (size_t list = 0; list < nlist; list++) quantizer->reconstruct(idx_t(list), &centroids[list * d]);
    return centroids;
}

bool IndexIVFRslm::quantizer_has(size_t list) const {
    if (!quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return false;
    thread_local std::vector<float> centroid;
    centroid.resize(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    return std::equal(centroid.begin(), centroid.end(), model().centroid(list));
}

// faiss.contrib's permute_invlists reorders the quantizer behind our back. Every list would then be searched
// for, and decoded with, another list's centroid.
void IndexIVFRslm::check_order(size_t list) const {
    if (quantizer != binding_.quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return;
    thread_local std::vector<float> centroid;
    centroid.resize(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    const auto is_of = [&](size_t other) {
        return std::memcmp(centroid.data(), model().centroid(other), d * sizeof(float)) == 0;
    };
    if (is_of(list)) return;
    for (size_t other = 0; other < nlist; other++) {
        if (is_of(other)) {
            fail(
                "the quantizer's centroids have been reordered, and Rslm lists cannot follow: "
                "put them back in their old order");
        }
    }
}

bool IndexIVFRslm::quantizer_is_plain() const {
    if (quantizer != binding_.quantizer || quantizer->metric_type != metric_type ||
        size_t(quantizer->ntotal) != model().nlist)
        return false;
    return routes_like(*model().router, *quantizer);
}

// Null arguments stand for the quantizer's centroids, and for scales of 1.
void IndexIVFRslm::adopt(const float* centroids, const float* scales) const {
    check_trained(*codec_);
    const std::vector<float> own = quantizer_centroids(), ones(scales ? 0 : nlist, 1.0f);
    const bool follows = !centroids || std::equal(own.begin(), own.end(), centroids);
    if (!centroids) centroids = own.data();
    reporting([&] { rslm::check_centroids(d, nlist, centroids); });
    binding_.model = std::make_shared<const rslm::IndexModel>(
        codec_, is_l2(metric_type), nlist, centroids, scales ? scales : ones.data(),
        follows ? router_like(*quantizer) : nullptr, assignment_);
    binding_.quantizer = follows ? quantizer : nullptr;
    binding_.followed = nullptr;
    binding_.store = nullptr;
    bind_empty_lists();
}

void IndexIVFRslm::bind_empty_lists() const {
    auto* blocked = invlists ? dynamic_cast<BlockedInvertedLists*>(&uncapped(*invlists)) : nullptr;
    if (blocked && blocked->nlist == nlist && blocked->code_size == codec_->code_size &&
        blocked->store->model() != binding_.model && blocked->holds_nothing())
        blocked->store->set_model(binding_.model);
}

// `replace_invlists` is not virtual, so lists that another index has filled show only at the next call. Ours
// know the model that they were filled under: its scales are taken over, and any other difference is refused.
bool IndexIVFRslm::follow_lists() const {
    bind_empty_lists();
    const ModelledLists* all = as_modelled(uncapped(*invlists));
    const ModelPtr whole = all ? all->store->model() : nullptr;
    if (whole == binding_.model) return true;
    std::vector<float> scales(nlist);
    bool changed = false, untold = false;
    const rslm::IndexModel* compared = nullptr;
    for (size_t list = 0; list < nlist; list++) {
        scales[list] = model().scale(list);
        bool told = false;
        for_each_source(*invlists, list, [&](const faiss::InvertedLists& source, size_t number) {
            const ModelledLists* ours = as_modelled(source);
            untold |= !ours;
            if (!ours) return;
            const rslm::IndexModel& theirs = *ours->store->model();
            if (theirs.codec().token != token() || theirs.codec().d != codec_->d) {
                fail("the inverted lists hold " + theirs.codec().token +
                     " codes of d=" + std::to_string(theirs.codec().d) + ", not " + token() +
                     " codes of d=" + std::to_string(d));
            }
            if (std::exchange(compared, &theirs) != &theirs && !theirs.codec().same_as(*codec_))
                fail(
                    "the inverted lists were filled by an index with other trained axes: give them to a "
                    "clone of it");
            if (!std::equal(theirs.centroid(number), theirs.centroid(number) + d, model().centroid(list)))
                fail(
                    "the inverted lists were filled by an index with other centroids: give them to a clone "
                    "of it");
            if (std::exchange(told, true) && theirs.scale(number) != scales[list])
                fail(
                    "the stacked lists were filled by indexes that differ in training: train one, and clone "
                    "it");
            scales[list] = theirs.scale(number);
        });
        changed |= scales[list] != model().scale(list);
    }
    if (changed && whole && whole->centroids.same_as(model().centroids)) {
        for (size_t list = 0; list < nlist; list++) scales[list] = whole->scale(list);  // the empty too
    }
    if (changed) {
        std::vector<float> centroids(nlist * d);
        for (size_t list = 0; list < nlist; list++)
            std::copy_n(model().centroid(list), d, &centroids[list * d]);
        adopt(centroids.data(), scales.data());
    }
    if (whole && whole->same_as(model()) && routes_like(*whole->router, *quantizer) &&
        bool(whole->by_distance) == by_distance())
        binding_.model = whole;  // one copy will do
    const bool untrained = std::all_of(scales.begin(), scales.end(), [](float scale) { return scale == 1; });
    return !(untold && untrained && !binding_.has_encoded);
}

bool IndexIVFRslm::quantizer_changed(Compare compare) const {
    if (model().nlist != nlist || !quantizer_has(0) || !quantizer_has(nlist - 1)) return true;
    for (size_t list = 1; compare == Compare::kAll && list + 1 < nlist; list++) {
        if (!quantizer_has(list)) return true;
    }
    return false;
}

void IndexIVFRslm::check_fields(Need need) const {
    if (need != Need::kModel && !invlists)
        fail("the index has no inverted lists: give it some with replace_invlists");
    if (!is_trained) fail("the index is not trained: call train first");
    if (!quantizer) fail("the index has no quantizer");
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (size_t(d) != codec_->d || code_size != codec_->code_size ||
        (invlists && (invlists->code_size != code_size || invlists->nlist != nlist))) {
        fail("d, nlist and code_size cannot change once the index is made");
    }
    if (need == Need::kStore && std::isnan(spill_cutoff_))
        fail("the index has not learnt which vectors to spill: call train first");
}

void IndexIVFRslm::check_model() const {
    if (model().l2 != is_l2(metric_type) || model().nlist != nlist)
        fail("the metric and nlist cannot change after training");
    if (ntotal > 0) {  // a sample, as this is on the path of every search
        check_order(0);
        check_order(nlist - 1);
    }
}

// While the index is empty, users may fill or swap the quantizer by hand.
bool IndexIVFRslm::model_is_bound(Compare compare) const {
    return binding_.model && !(ntotal == 0 && binding_.quantizer && quantizer_changed(compare));
}

rslm::Derived IndexIVFRslm::wanted_beside(rslm::Derived held) const {
    if (invlists->use_iterator) return {};
    return {spill_ > 0 ? spill_cutoff_ : held.spill_cutoff, links_ > 0 ? links_ : held.links};
}

bool IndexIVFRslm::store_is_bound() const {
    if (binding_.viewed) return binding_.store && binding_.viewed == invlists;
    const ModelledLists* ours = as_modelled(*invlists);
    return ours && ours->store == binding_.store && may_share(*ours->store);
}

// Lists that another index has derived something else from keep that, and are read here as Faiss's kinds are.
bool IndexIVFRslm::may_share(const rslm::ListStore& other) const {
    const rslm::Derived held = other.derived(), wanted = wanted_beside(held);
    return own_invlists || ((!held.spills() || held.spill_cutoff == wanted.spill_cutoff) &&
                            (held.links == 0 || held.links == wanted.links));
}

void IndexIVFRslm::bind_store() const {
    if (store_is_bound()) return;
    const ModelledLists* ours = as_modelled(*invlists);
    const bool suits =
        ours && ours->store->model() && ours->store->model()->same_as(model()) && may_share(*ours->store);
    auto store = suits ? ours->store
                       : std::make_shared<rslm::ListStore>(binding_.model,
                                                           std::make_shared<ListsView>(*invlists), false);
    const rslm::Gate::Closed closed(guarded_.gate);
    std::swap(binding_.store, store);
    binding_.viewed = suits ? nullptr : invlists;
}

void IndexIVFRslm::bind(Need need, Compare compare) const {
    check_fields(need);
    if (!model_is_bound(compare)) {
        const rslm::Gate::Closed closed(guarded_.gate);
        adopt(nullptr, nullptr);
    }
    bool sure = true;
    if (invlists && identity(*invlists) != binding_.followed && model().nlist == nlist) {
        const rslm::Gate::Closed closed(guarded_.gate);
        binding_.store = nullptr;
        sure = follow_lists();
        binding_.followed = identity(*invlists);
    }
    if (!sure) {
        warn(
            "this index was never trained, and has been given inverted lists that it did not fill. If the "
            "index that filled them was trained, its list scales are missing here and results will be wrong: "
            "give the lists to an empty clone of that index");
    }
    check_model();
    if (need != Need::kStore) return;
    bind_store();
    reporting([&] {
        const rslm::Derived wanted = wanted_beside(store().derived());
        if (!(wanted == store().derived())) store().derive(wanted, &guarded_.gate, TrainingThreads());
        if (store().is_behind()) store().catch_up(&guarded_.gate, TrainingThreads());
    });
}

IndexIVFRslm::Reader::Reader(const IndexIVFRslm& index, Need need, Compare compare) {
    const rslm::Gate& gate = index.guarded_.gate;
    const Binding& binding = index.binding_;
    reading_.emplace(gate, index.faiss_loops_.load(std::memory_order_relaxed) > 0 && omp_in_parallel());
    index.check_fields(need);
    bool fits =
        index.model_is_bound(compare) && (!index.invlists || identity(*index.invlists) == binding.followed);
    if (fits && need == Need::kStore) {
        fits = index.store_is_bound() && !binding.store->is_behind() &&
               index.wanted_beside(binding.store->derived()) == binding.store->derived();
    }
    if (fits) {
        index.check_model();
        return;
    }
    reading_.reset();
    const auto turn = turn_at(gate);
    index.bind(need, compare);
    reading_.emplace(gate);
}

}  // namespace faiss_rslm
