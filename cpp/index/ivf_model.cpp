// IndexIVFRslm: the model, and how it keeps up with the quantizer and the lists.
#include <cmath>
#include <cstring>
#include <typeinfo>

#include "index/index_ivf_rslm.h"
#include "index/index_tree.h"
#include "index/list_views.h"
#include "index/training_host.h"

namespace faiss_rslm {
namespace {

// A list's scale is one mean: this many points a list settle it.
constexpr idx_t kScalePointsPerList = 64, kLeastScalePoints = 16384;

/// Changes when an index gets other lists, or when its lists get another model.
const void* identity(const faiss::InvertedLists& lists) {
    const ModelledLists* ours = as_modelled(lists);
    return ours && ours->model ? static_cast<const void*>(ours->model.get()) : &lists;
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

bool IndexIVFRslm::quantizer_has(const rslm::IndexModel& model, size_t list) const {
    if (!quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return false;
    thread_local std::vector<float> centroid;
    centroid.resize(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    return std::equal(centroid.begin(), centroid.end(), model.centroid(list));
}

// faiss.contrib's permute_invlists reorders the quantizer behind our back. Every list would then be searched
// for, and decoded with, another list's centroid.
void IndexIVFRslm::check_order(const rslm::IndexModel& model, size_t list) const {
    if (quantizer != model_source_ || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return;
    thread_local std::vector<float> centroid;
    centroid.resize(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    const auto is_of = [&](size_t other) {
        return std::memcmp(centroid.data(), model.centroid(other), d * sizeof(float)) == 0;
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

bool IndexIVFRslm::quantizer_is_plain(const rslm::IndexModel& model) const {
    if (quantizer != model_source_ || quantizer->metric_type != metric_type ||
        size_t(quantizer->ntotal) != model.nlist)
        return false;
    return routes_like(*model.router, *quantizer);
}

// Null arguments stand for the quantizer's centroids, and for scales of 1.
void IndexIVFRslm::adopt(const float* centroids, const float* scales) const {
    check_trained(*codec_);
    const std::vector<float> own = quantizer_centroids(), ones(scales ? 0 : nlist, 1.0f);
    const bool follows = !centroids || std::equal(own.begin(), own.end(), centroids);
    if (!centroids) centroids = own.data();
    reporting([&] { rslm::check_centroids(d, nlist, centroids); });
    model_ = std::make_shared<const rslm::IndexModel>(codec_, is_l2(metric_type), nlist, centroids,
                                                      scales ? scales : ones.data(),
                                                      follows ? router_like(*quantizer) : nullptr);
    model_source_ = follows ? quantizer : nullptr;
    followed_lists_ = nullptr;
    bind_empty_lists();
}

void IndexIVFRslm::bind_empty_lists() const {
    auto* blocked = invlists ? dynamic_cast<BlockedInvertedLists*>(&uncapped(*invlists)) : nullptr;
    if (blocked && blocked->nlist == nlist && blocked->code_size == codec_->code_size &&
        blocked->holds_nothing())
        blocked->model = model_;
}

// `replace_invlists` is not virtual, so lists that another index has filled show only at the next call. Ours
// know the model that they were filled under: its scales are taken over, and any other difference is refused.
bool IndexIVFRslm::follow_lists() const {
    bind_empty_lists();
    const ModelledLists* whole = as_modelled(uncapped(*invlists));
    if (whole && whole->model == model_) return true;
    std::vector<float> scales(nlist);
    bool changed = false, untold = false;
    const rslm::IndexModel* compared = nullptr;
    for (size_t list = 0; list < nlist; list++) {
        scales[list] = model_->scale(list);
        bool told = false;
        for_each_source(*invlists, list, [&](const faiss::InvertedLists& source, size_t number) {
            const ModelledLists* ours = as_modelled(source);
            untold |= !ours;
            if (!ours) return;
            const rslm::IndexModel& theirs = *ours->model;
            if (theirs.codec().token != token() || theirs.codec().d != codec_->d) {
                fail("the inverted lists hold " + theirs.codec().token +
                     " codes of d=" + std::to_string(theirs.codec().d) + ", not " + token() +
                     " codes of d=" + std::to_string(d));
            }
            if (std::exchange(compared, &theirs) != &theirs && !theirs.codec().same_as(*codec_))
                fail(
                    "the inverted lists were filled by an index with other trained axes: give them to a "
                    "clone of it");
            if (!std::equal(theirs.centroid(number), theirs.centroid(number) + d, model_->centroid(list)))
                fail(
                    "the inverted lists were filled by an index with other centroids: give them to a clone "
                    "of it");
            if (std::exchange(told, true) && theirs.scale(number) != scales[list])
                fail(
                    "the stacked lists were filled by indexes that differ in training: train one, and clone "
                    "it");
            scales[list] = theirs.scale(number);
        });
        changed |= scales[list] != model_->scale(list);
    }
    if (changed && whole && whole->model->centroids.same_as(model_->centroids)) {
        for (size_t list = 0; list < nlist; list++)
            scales[list] = whole->model->scale(list);  // the empty too
    }
    if (changed) {
        std::vector<float> centroids(nlist * d);
        for (size_t list = 0; list < nlist; list++)
            std::copy_n(model_->centroid(list), d, &centroids[list * d]);
        adopt(centroids.data(), scales.data());
    }
    if (whole && whole->model && whole->model->same_as(*model_) &&
        routes_like(*whole->model->router, *quantizer))
        model_ = whole->model;  // one copy will do
    const bool untrained = std::all_of(scales.begin(), scales.end(), [](float scale) { return scale == 1; });
    return !(untold && untrained && !has_encoded_);
}

bool IndexIVFRslm::quantizer_changed(Compare compare) const {
    if (model_->nlist != nlist || !quantizer_has(*model_, 0) || !quantizer_has(*model_, nlist - 1))
        return true;
    for (size_t list = 1; compare == Compare::kAll && list + 1 < nlist; list++) {
        if (!quantizer_has(*model_, list)) return true;
    }
    return false;
}

IndexIVFRslm::ModelPtr IndexIVFRslm::refreshed_model(Compare compare) const {
    if (!is_trained) fail("the index is not trained: call train first");
    if (!quantizer) fail("the index has no quantizer");
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (size_t(d) != codec_->d || code_size != codec_->code_size ||
        (invlists && (invlists->code_size != code_size || invlists->nlist != nlist))) {
        fail("d, nlist and code_size cannot change once the index is made");
    }
    std::unique_lock<std::mutex> lock(model_mutex_);
    // While the index is empty, users may fill or swap the quantizer by hand.
    if (!model_ || (ntotal == 0 && model_source_ && quantizer_changed(compare))) adopt(nullptr, nullptr);
    if (model_->l2 != is_l2(metric_type) || model_->nlist != nlist)
        fail("the metric and nlist cannot change after training");
    bool sure = true;
    if (invlists && identity(*invlists) != followed_lists_) {
        sure = follow_lists();
        followed_lists_ = identity(*invlists);
    }
    ModelPtr current = model_;
    lock.unlock();
    if (!sure) {
        warn(
            "this index was never trained, and has been given inverted lists that it did not fill. If the "
            "index that filled them was trained, its list scales are missing here and results will be wrong: "
            "give the lists to an empty clone of that index");
    }
    if (ntotal > 0) {  // a sample, as this is on the path of every search
        check_order(*current, 0);
        check_order(*current, nlist - 1);
    }
    return current;
}

idx_t IndexIVFRslm::train_encoder_num_vectors() const {
    return std::max(codec_->needs_training() ? idx_t(rslm::kMaxTrainingVectors) : kLeastScalePoints,
                    kScalePointsPerList * idx_t(nlist));
}

// Under inner product Faiss trains unit centroids, which lie far from the means of their lists.
// A scale is the mean of <x, c> / |c|^2 = 1 + <residual, c> / |c|^2.
void IndexIVFRslm::train_encoder(idx_t n, const float* residuals, const idx_t* assign) {
    if (ntotal > 0 && model_) return;
    const std::vector<float> centroids = quantizer_centroids();
    std::vector<double> sums(nlist), counts(nlist);
    double all_sums = 0, all_counts = 0, longest = 0;
    for (idx_t i = 0; assign && i < n; i++) {
        if (size_t(assign[i]) >= nlist) continue;
        const float *c = &centroids[assign[i] * d], *r = residuals + i * d;
        double along = 0, squared = 0, whole = 0;
        for (int j = 0; j < d; j++) {
            along += double(r[j]) * c[j];
            squared += double(c[j]) * c[j];
            whole += (double(c[j]) + r[j]) * (double(c[j]) + r[j]);
        }
        longest = std::max(longest, whole);
        if (!(squared > 1e-30) || !std::isfinite(along)) continue;
        sums[assign[i]] += along / squared;
        counts[assign[i]]++;
        all_sums += along / squared;
        all_counts++;
    }
    // A list that no point fell in has a unit centroid like the others, or under L2 one that is its own mean.
    const double usual = all_counts > 0 && !is_l2(metric_type) ? all_sums / all_counts : 0;
    std::vector<float> scales(nlist);
    for (size_t list = 0; list < nlist; list++)
        scales[list] = float(1 + (counts[list] > 0 ? sums[list] / counts[list] : usual));
    const auto pair = [&](size_t i, float* x, float* anchor) {
        const bool listed = assign && size_t(assign[i]) < nlist;
        for (int j = 0; j < d; j++) {
            const float c = listed ? centroids[assign[i] * d + j] : 0;
            x[j] = residuals[i * d + j] + c;
            anchor[j] = listed ? scales[assign[i]] * c : 0;
        }
    };
    if (codec_->needs_training()) {
        codec_ = trained_codec(*codec_, n, pair, projected);
        model_ = nullptr;
    }
    adopt(nullptr, scales.data());
    longest_vector = is_l2(metric_type) ? 0 : float(std::sqrt(longest));
    train_spill(*model_, size_t(n), residuals, assign);
}

void IndexIVFRslm::set_training(const uint8_t* bytes, size_t size) {
    if (ntotal > 0) fail("the training of an index cannot change while it holds vectors");
    codec_ = reporting([&] { return codec_->with_training(bytes, size); });
    model_ = nullptr;
}

void IndexIVFRslm::get_anchors(float* centroids, float* scales) const {
    const ModelPtr current = model_for_encoding();
    for (size_t list = 0; list < nlist; list++) {
        if (centroids) std::copy_n(current->centroid(list), d, centroids + list * d);
        scales[list] = current->scale(list);
    }
}

void IndexIVFRslm::set_anchors(const float* centroids, const float* scales) {
    if (ntotal > 0) fail("the anchors of an index cannot change while it holds vectors");
    if (!std::all_of(scales, scales + nlist, [](float scale) { return std::isfinite(scale); }))
        fail("a list's scale is not finite");
    adopt(centroids, scales);
    is_trained = true;
}

bool IndexIVFRslm::anchors_follow_quantizer() const {
    const ModelPtr current = model_for_encoding();
    for (size_t list = 0; list < nlist; list++) {
        if (quantizer_has(*current, list)) continue;
        check_order(*current, list);
        return false;
    }
    return true;
}

}  // namespace faiss_rslm
