// The centroids of an index, as they are and rotated.
#pragma once

#include "codec/warp.h"

namespace rslm {

/// A list, as one query sees it. Scores are higher for better matches: the inner product, or minus the
/// squared distance.
struct ProbedList {
    uint32_t list;
    float score;  ///< against the list's centroid
    float cross;  ///< <q - c, c>, under L2
};

/// Immutable. Each vector may be handed to a kernel. The rotation must outlive this.
class Centroids {
public:
    /// `vectors` is `count * rotation.d` floats. Any warp comes before the rotation, and must outlive this
    /// too.
    Centroids(const Kernels& kernels, const Rotation& rotation, bool l2, size_t count, const float* vectors,
              const Warp* warp = nullptr);

    const float* plain(size_t list) const { return &plain_[list * stride_]; }
    const float* rotated(size_t list) const { return &rotated_[list * stride_]; }
    /// The mean of the rotated centroids. Rounding relative to it stays small on data far from zero.
    const float* origin() const { return origin_.data(); }
    bool same_as(const Centroids& other) const;

    /// Asks for the first cache lines that `probe` reads; the hardware follows on from there.
    void prefetch(size_t list) const { prefetch_bytes(plain(list), d < 2048 ? 4 * d : 8192); }
    /// Exact. `query` is padded, and not rotated.
    ProbedList probe(const float* query, size_t list) const {
        if (!l2) return {uint32_t(list), kernels.inner(d, query, plain(list)), 0};
        const OffsetTerms terms = kernels.offset_terms(d, query, plain(list));
        return {uint32_t(list), -terms.squared, terms.cross};
    }

    const Kernels& kernels;
    const Rotation& rotation;
    const Warp* const warp;
    const size_t d;
    const bool l2;
    const size_t count;

private:
    size_t stride_;
    Buffer<float> plain_, rotated_, origin_;
};

}  // namespace rslm
