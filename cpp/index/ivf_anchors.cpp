// IndexIVFRslm: what it learns beside the centroids.
#include <cmath>

#include "index/index_ivf_rslm.h"
#include "index/training_host.h"

namespace faiss_rslm {
namespace {

// A list's scale is one mean: this many points a list settle it.
constexpr idx_t kScalePointsPerList = 64, kLeastScalePoints = 16384;

}  // namespace

idx_t IndexIVFRslm::train_encoder_num_vectors() const {
    return std::max(codec_->needs_training() ? idx_t(rslm::kMaxTrainingVectors) : kLeastScalePoints,
                    kScalePointsPerList * idx_t(nlist));
}

void IndexIVFRslm::train_encoder(idx_t n, const float* residuals, const idx_t* assign) {
    const auto turn = turn_at(guarded_.gate);
    if (ntotal > 0 && binding_.model) return;
    const rslm::Gate::Closed closed(guarded_.gate);
    check_count(n);
    const std::vector<float> centroids = quantizer_centroids();
    const rslm::ListScales learnt(is_l2(metric_type), d, nlist, centroids.data(), size_t(n), residuals,
                                  assign);
    const auto pair = [&](size_t i, float* x, float* anchor) {
        const bool listed = assign && size_t(assign[i]) < nlist;
        for (int j = 0; j < d; j++) {
            const float c = listed ? centroids[assign[i] * d + j] : 0;
            x[j] = residuals[i * d + j] + c;
            anchor[j] = listed ? learnt.scales[assign[i]] * c : 0;
        }
    };
    if (codec_->needs_training()) {
        codec_ = trained_codec(*codec_, n, pair, projected);
        binding_.model = nullptr;
    }
    adopt(nullptr, learnt.scales.data());
    longest_vector = learnt.longest_vector;
    train_spill(size_t(n), residuals, assign);
}

void IndexIVFRslm::set_training(const uint8_t* bytes, size_t size) {
    const auto turn = turn_at(guarded_.gate);
    if (ntotal > 0) fail("the training of an index cannot change while it holds vectors");
    const rslm::Gate::Closed closed(guarded_.gate);
    codec_ = reporting([&] { return codec_->with_training(bytes, size); });
    binding_.model = nullptr;
}

void IndexIVFRslm::set_assignment(bool by_distance, size_t rank, const float* directions,
                                  const float* stretches) {
    const auto turn = turn_at(guarded_.gate);
    if (by_distance && is_l2(metric_type))
        fail("under L2 lists go by distance already, and queries cannot shape them");
    rslm::Assignment next{by_distance, nullptr};
    if (by_distance && rank > 0) {
        next.warp = reporting([&] {
            return std::make_shared<const rslm::Warp>(codec_->kernels, d, rank, directions, stretches);
        });
    }
    if (by_distance == assignment_.by_distance && rslm::Warp::same(next.warp.get(), assignment_.warp.get()))
        return;
    if (ntotal > 0) fail("the training of an index cannot change while it holds vectors");
    const rslm::Gate::Closed closed(guarded_.gate);
    codec_ = reporting([&] { return codec_->warped(next.warp); });
    assignment_ = next;
    binding_.model = nullptr;
    is_trained = false;
}

std::vector<uint8_t> IndexIVFRslm::warp() const {
    const rslm::Gate::Reading reading(guarded_.gate);
    const rslm::Warp* held = assignment_.warp.get();
    if (!held) return {};
    std::vector<float> values = held->stretches();
    for (size_t i = 0; i < held->rank(); i++)
        values.insert(values.end(), held->direction(i), held->direction(i) + codec_->d);
    const auto* first = reinterpret_cast<const uint8_t*>(values.data());
    return {first, first + values.size() * sizeof(float)};
}

void IndexIVFRslm::get_anchors(float* centroids, float* scales) const {
    const Reader reader(*this, Need::kModel, Compare::kAll);
    for (size_t list = 0; list < nlist; list++) {
        if (centroids) std::copy_n(model().centroid(list), d, centroids + list * d);
        scales[list] = model().scale(list);
    }
}

void IndexIVFRslm::set_anchors(const float* centroids, const float* scales) {
    const auto turn = turn_at(guarded_.gate);
    if (ntotal > 0) fail("the anchors of an index cannot change while it holds vectors");
    if (!std::all_of(scales, scales + nlist, [](float scale) { return std::isfinite(scale); }))
        fail("a list's scale is not finite");
    const rslm::Gate::Closed closed(guarded_.gate);
    adopt(centroids, scales);
    is_trained = true;
}

bool IndexIVFRslm::anchors_follow_quantizer() const {
    const Reader reader(*this, Need::kModel, Compare::kAll);
    for (size_t list = 0; list < nlist; list++) {
        if (quantizer_has(list)) continue;
        check_order(list);
        return false;
    }
    return true;
}

}  // namespace faiss_rslm
