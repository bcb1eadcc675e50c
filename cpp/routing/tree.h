// Centroids under parents, and routing that scans only the children of the nearest parents.
#pragma once

#include <atomic>
#include <memory>

#include "routing/rounded_centroids.h"

namespace rslm {

struct Tree {
    /// How many parents to open for the best `count` centroids.
    size_t opened(size_t count) const;
    /// About how many centroids that scans, the parents included.
    size_t scanned(size_t count) const { return size + opened(count) * parent_of.size() / size; }

    size_t size = 0;                  ///< of `parents`
    std::vector<float> parents;       ///< `size * d`
    std::vector<uint32_t> parent_of;  ///< for each centroid
    /// Multiplies the parents that are opened. It alone may change while routers share the tree.
    mutable std::atomic<float> breadth{1};
};

/// The results are those of a flat router over the children of the parents that it opens.
class TreeRouter final : public Router {
public:
    TreeRouter(const Centroids& all, std::shared_ptr<const Tree> shape);

    size_t batch_size() const override { return kMaxScanQueries; }
    void nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const override;

    const std::shared_ptr<const Tree> tree;

private:
    std::vector<uint32_t> lay_out_families();
    /// Writes the families of the best `opened` of the nominated parents. Returns how many children they
    /// have.
    size_t open_families(const RoutedVector& vector, Shortlist& nominees, size_t opened,
                         std::vector<SlotRange>& out, RouterScratch& scratch) const;

    const Centroids parents_;
    const RoundedCentroids rounded_parents_;
    std::vector<SlotRange> families_;  ///< the children of each parent
    const std::vector<uint32_t> list_of_slot_;
    const RoundedCentroids rounded_;
};

}  // namespace rslm
