// Centroids as blocks of bytes or nibbles, whose scan bounds their scores.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>

#include "routing/router.h"
#include "storage/blocks.h"

namespace rslm {

/// Consecutive slots, from the start of a block.
struct SlotRange {
    uint32_t first, size;
};

/// Each *slot* holds one rotated centroid less the origin, rounded with a step of its own.
class RoundedCentroids {
public:
    /// `list_of_slot` names a centroid for each of `slots`, and must outlive this. Null stands for all of
    /// them, in order.
    RoundedCentroids(const Centroids& centroids, size_t slots, const uint32_t* list_of_slot = nullptr,
                     Payload payload = Payload::kBytes);

    /// Leaves in `scratch.nominees[i]` the slots that may be among the best `count` of vector `i`.
    void nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const;
    /// The same for one vector, among the slots of some ranges.
    void nominate_among(const RoutedVector& vector, const SlotRange* ranges, size_t range_count, size_t count,
                        Shortlist& out, RouterScratch& scratch) const;

    /// Whether they stay in the cache from one scan to the next.
    bool cached() const { return blocks_.size() <= 3 * kRunBytes; }

private:
    /// These round `offset` into `words`, and return the step.
    Scales round_to_bytes(const float* offset, size_t list, uint32_t* words);
    Scales round_to_nibbles(const float* offset, uint32_t* words);
    /// Makes the same slots in half the bytes, and keeps them unless they would never pay.
    void make_nibbles(RouterScratch& scratch) const;
    bool nibbles_pay(size_t scanned, size_t count) const;
    /// As `nominate_among`, in this form.
    void scan(const RoutedVector& vector, const SlotRange* ranges, size_t range_count, size_t count,
              Shortlist& out, RouterScratch& scratch) const;

    /// Makes `table`, whose entries take `padded(d)` bytes.
    ListTerms prepare(const RoutedVector& vector, QueryTable& table, RouterScratch& scratch) const;
    const uint8_t* block_of(size_t slot) const { return &blocks_[slot / kBlock * layout_.bytes]; }

    const Centroids& centroids_;
    const size_t slots_;
    const uint32_t* const list_of_slot_;
    const BlockLayout layout_;
    Buffer<uint8_t> blocks_;
    Buffer<float> dither_;        ///< what was added to all before they were rounded to nibbles
    float longest_rounded_ = 0;   ///< the largest norm of one, in its steps
    float longest_offset_ = 0;    ///< the largest |c - o|
    float longest_centroid_ = 0;  ///< the largest |c|

    mutable std::mutex mutex_;
    mutable std::atomic<bool> tried_nibbles_{false};
    mutable std::unique_ptr<const RoundedCentroids> nibbles_;
    mutable float doubts_ = 0;  ///< the needless nominees that nibbles leave, for each that is wanted
};

}  // namespace rslm
