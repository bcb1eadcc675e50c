// Finds the nearest centroids outside an index: for training, and for a quantizer on its own.
#pragma once

#include <functional>

#include "routing/tree.h"

namespace rslm {

/// Some rows of an array of `d` floats a row.
struct Points {
    const float* operator[](size_t i) const { return x + (rows ? rows[i] : i) * d; }

    const float* x;
    size_t d, size;
    const uint32_t* rows = nullptr;  ///< null for the first `size`
};

/// Immutable. It has its own copy of the centroids.
class CentroidSearch {
    const Rotation rotation_;

public:
    using Found = std::function<void(size_t i, const ProbedList* best, size_t count)>;

    /// Without a tree the search is exact. Throws std::invalid_argument as `check_centroids` does.
    CentroidSearch(bool l2, size_t d, size_t count, const float* vectors,
                   std::shared_ptr<const Tree> shape = nullptr);

    /// Reports the best `count` for each point from `begin` to `end`, best first: none if it is not finite.
    /// Unless `scored`, a clear winner comes without its score.
    void find(const Points& points, size_t begin, size_t end, size_t count, const Found& found,
              bool scored = true) const;
    /// The multiplications that this takes for one point.
    size_t work(size_t count) const;

    const Centroids centroids;
    const std::shared_ptr<const Tree> tree;

private:
    std::unique_ptr<const Router> router_;
};

/// Throws std::invalid_argument if one is not finite, or so long that its scores could overflow.
void check_centroids(size_t d, size_t count, const float* vectors);

}  // namespace rslm
