// Centroids as blocks of bytes, whose scan bounds their scores.
#pragma once

#include "routing/router.h"
#include "storage/blocks.h"

namespace rslm {

/// Each *slot* holds one rotated centroid less the origin, rounded to bytes with a step of its own.
class ByteCentroids {
public:
    /// `list_of_slot` names a centroid for each of `slots`. Null stands for all of them, in order.
    ByteCentroids(const Centroids& centroids, size_t slots, const uint32_t* list_of_slot = nullptr);

    /// Makes `table`, in `padded(d)` bytes at `entries`, for a scan that appends slots to `out`.
    QueryScan prepare(const RoutedVector& vector, QueryTable& table, int8_t* entries, Shortlist& out,
                      RouterScratch& scratch) const;
    /// Scans `size` slots from `first`, a multiple of 32, for up to kMaxScanQueries prepared vectors. `next`
    /// is as in BlockRun.
    void scan(size_t first, size_t size, const uint8_t* next, const QueryScan* scans, size_t count) const;

    const uint8_t* block_of(size_t slot) const { return &blocks_[slot / kBlock * layout.bytes]; }
    size_t bytes() const { return blocks_.size(); }

    const BlockLayout layout;

private:
    const Centroids& centroids_;
    Buffer<uint8_t> blocks_;
    float longest_bytes_ = 0;     ///< the largest norm among the vectors of bytes
    float longest_offset_ = 0;    ///< the largest |c - o|
    float longest_centroid_ = 0;  ///< the largest |c|
};

}  // namespace rslm
