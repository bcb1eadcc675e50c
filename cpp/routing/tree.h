// Centroids under parents, and routing that scans only the children of the nearest parents.
#pragma once

#include <atomic>
#include <memory>

#include "routing/byte_centroids.h"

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
    /// The children of one parent lie in consecutive slots, from the start of a block.
    struct Family {
        uint32_t first_slot, size;
    };

    std::vector<uint32_t> lay_out_families();
    /// Leaves the best `opened` parents of each vector among its nominees.
    void nominate_parents(const RoutedVector* vectors, size_t n, size_t opened, Shortlist* nominees,
                          RouterScratch& scratch) const;
    /// Writes the best `opened` of the nominated parents, best first. Returns how many children they have.
    size_t rank_parents(const RoutedVector& vector, Shortlist& nominees, size_t opened,
                        std::vector<Family>& out, RouterScratch& scratch) const;

    const Centroids parents_;
    const ByteCentroids parent_bytes_;
    std::vector<Family> families_;
    const std::vector<uint32_t> list_of_slot_;
    const ByteCentroids bytes_;
};

}  // namespace rslm
