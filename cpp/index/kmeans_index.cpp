#include "index/kmeans_index.h"

#include "index/training_threads.h"

namespace faiss_rslm {
namespace {

// Among few centroids a full search is as quick as scoring candidates.
size_t candidates_among(size_t centroids) {
    return centroids < 256 ? 1 : std::min<size_t>(centroids / 32, 16);
}

}  // namespace

void KmeansIndex::add(idx_t n, const float* x) {
    if (ntotal > 0) fail("k-means must add all its centroids at once");
    centroids_ =
        reporting([&] { return std::make_unique<const rslm::CentroidSearch>(is_l2(metric_type), d, n, x); });
    ntotal = n;
}

void KmeansIndex::reset() {
    centroids_ = nullptr;
    ntotal = 0;
}

void KmeansIndex::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                         const faiss::SearchParameters*) const {
    if (k != 1 || !centroids_) fail("k-means must search for the nearest of its centroids alone");
    if (!knows(n, x))
        assigner_ = std::make_unique<rslm::Assigner>(rslm::Points{x, size_t(d), size_t(n)},
                                                     candidates_among(ntotal), rslm::Assigner::Use::kFaiss);
    assigner_->assign(*centroids_, TrainingThreads());
    for (idx_t i = 0; i < n; i++) {
        labels[i] = assigner_->nearest[i];
        distances[i] = centroids_->centroids.l2 ? -assigner_->scores[i] : assigner_->scores[i];
    }
}

std::vector<uint32_t> KmeansIndex::nearest_if_known(size_t n, const float* x) const {
    if (!knows(n, x) || !centroids_) return {};
    assigner_->assign(*centroids_, TrainingThreads());
    return std::move(assigner_->nearest);
}

}  // namespace faiss_rslm
