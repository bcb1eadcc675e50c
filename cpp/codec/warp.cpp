#include "codec/warp.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace rslm {

Warp::Warp(const Kernels& kernels, size_t d, size_t rank, const float* directions, const float* stretches)
    : kernels_(kernels),
      d_(d),
      stride_(round_up(d, 16)),
      directions_(rank * stride_),
      stretches_(stretches, stretches + rank) {
    for (size_t i = 0; i < rank; i++) {
        std::copy_n(directions + i * d, d, &directions_[i * stride_]);
        if (!(stretches[i] >= 1 && stretches[i] <= kMostStretch))
            throw std::invalid_argument("the queries' directions have a stretch out of range");
        for (size_t j = 0; j <= i; j++) {
            if (!(std::abs(kernels.inner(d, direction(i), direction(j)) - float(i == j)) < 1e-5f))
                throw std::invalid_argument("the queries' directions are not orthonormal");
        }
    }
}

// One direction after another. Each step then undoes its own, even where rounding has left the directions not
// quite orthogonal.
void Warp::apply(float* x, bool inverse, bool backwards) const {
    std::fill(x + d_, x + stride_, 0.0f);  // where an earlier vector may have left NaN
    for (size_t step = 0; step < rank(); step++) {
        const size_t i = backwards ? rank() - 1 - step : step;
        const float more = (inverse ? 1 / stretches_[i] : stretches_[i]) - 1;
        kernels_.combine(d_, 1, x, more * kernels_.inner(d_, x, direction(i)), direction(i), x);
    }
}

bool Warp::same(const Warp* a, const Warp* b) {
    if (!a || !b) return a == b;
    return a->d_ == b->d_ && a->stretches_ == b->stretches_ &&
           std::equal(a->direction(0), a->direction(a->rank()), b->direction(0));
}

}  // namespace rslm
