// Lists by distance, for an index under inner product.
//
// The centroid with the largest inner product is mostly one of a few long ones, or any of many where the
// vectors share a mean. Lists of vectors that lie close together bound their members' scores far better.
#pragma once

#include <mutex>

#include "routing/tree_training.h"

namespace rslm {

/// Assigns vectors to the nearest centroid, in the space of a warp if there is one. Any thread may call it.
class NearestLists {
public:
    /// The centroids must outlive this. `warp` may be null.
    NearestLists(const Centroids& centroids, std::shared_ptr<const Warp> warp)
        : warp(std::move(warp)), centroids_(centroids) {}

    /// Reports the nearest `count` of each of `n` rows, as CentroidSearch::find does.
    void find(size_t n, const float* x, size_t count, const CentroidSearch::Found& found) const;

    const std::shared_ptr<const Warp> warp;

private:
    const Centroids& centroids_;
    /// Made on first use: an index that is only searched has no need of it.
    mutable std::once_flag made_;
    mutable std::unique_ptr<const CentroidSearch> search_;
};

/// The means of `k` lists of some points, in the plain space. Their rows must be given, in random order.
std::vector<float> train_nearest_lists(const Points& points, const Warp* warp, size_t k, size_t rounds,
                                       const Workers& workers);

}  // namespace rslm
