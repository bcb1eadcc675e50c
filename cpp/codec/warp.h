// A space in which errors count as much as the queries weigh them.
#pragma once

#include <vector>

#include "kernels/kernels.h"

namespace rslm {

/// A symmetric matrix `W` that stretches a few orthogonal directions. As `<q, x> = <W⁻¹q, Wx>`, vectors can
/// be clustered and coded as `Wx`, and still be searched under inner product. Immutable.
class Warp {
public:
    static constexpr float kMostStretch = 1024;

    /// `directions` is `rank` orthonormal rows of `d` floats. Throws std::invalid_argument if they are not,
    /// or for a stretch that is not from 1 to kMostStretch.
    Warp(const Kernels& kernels, size_t d, size_t rank, const float* directions, const float* stretches);

    /// Exact. These work in place, on padded vectors: `Wx`; its inverse; and `W⁻¹q`.
    void stretch(float* x) const { apply(x, false, false); }
    void unstretch(float* x) const { apply(x, true, true); }
    void shrink_query(float* q) const { apply(q, true, false); }

    size_t rank() const { return stretches_.size(); }
    const float* direction(size_t i) const { return &directions_[i * stride_]; }
    const std::vector<float>& stretches() const { return stretches_; }
    /// Either may be null.
    static bool same(const Warp* a, const Warp* b);

private:
    void apply(float* x, bool inverse, bool backwards) const;

    const Kernels& kernels_;
    const size_t d_, stride_;
    Buffer<float> directions_;
    std::vector<float> stretches_;
};

}  // namespace rslm
