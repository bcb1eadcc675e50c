// The index that Faiss's k-means searches for the nearest centroids, on our kernels.
#pragma once

#include "index/calls.h"
#include "routing/assigner.h"

namespace faiss_rslm {

/// Only for a faiss::Clustering, which fills it anew in each round and then searches for the same points. All
/// else is Faiss's: the sample, the first centroids, the means, and every option.
class KmeansIndex final : public faiss::Index {
public:
    using Index::Index;

    void add(idx_t n, const float* x) override;
    void reset() override;
    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params) const override;

    /// The nearest centroid of each of these points, if they are the ones that were searched for; else
    /// nothing.
    std::vector<uint32_t> nearest_if_known(size_t n, const float* x) const;

private:
    bool knows(size_t n, const float* x) const {
        return assigner_ && assigner_->points.x == x && assigner_->points.size == n;
    }

    std::unique_ptr<const rslm::CentroidSearch> centroids_;
    mutable std::unique_ptr<rslm::Assigner> assigner_;
};

}  // namespace faiss_rslm
