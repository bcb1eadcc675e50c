// Makes trees: over given centroids, or together with them.
#pragma once

#include "routing/kmeans.h"

namespace rslm {

/// Puts one centroid or more under parents.
std::shared_ptr<Tree> group_centroids(bool l2, const Points& centroids, const Workers& workers);

struct TrainedTree {
    std::vector<float> centroids;
    std::shared_ptr<Tree> tree;
    std::vector<uint32_t> nearest;  ///< the list of each point, as the last round had it
};

/// Trains `k` centroids level by level, on `k` points or more, whose rows are given and in random order:
///
/// 1. k-means makes the parents.
/// 2. Each gets children in proportion to its points, by k-means among those alone.
/// 3. Rounds over all centroids mend the lists at the borders between parents.
/// 4. The parents move to the means of their children, and each child to its nearest parent.
///
/// The first step has `rounds` rounds, and the next two share as many.
TrainedTree train_tree(const Kmeans& kmeans, const Points& points, size_t k, size_t rounds,
                       const Workers& workers);

}  // namespace rslm
