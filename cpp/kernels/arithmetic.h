// Sums and other plain arithmetic on whole vectors.
#pragma once

#include "kernels/kernels.h"

namespace rslm {
namespace {

/// Folds the upper half of the lanes onto the lower, down to one.
template <int kDistance = kLanes / 2, class Op>
RSLM_INLINE float fold(Floats x, Op op) {
    if constexpr (kDistance == 0) {
        return x[0];
    } else {
        return fold<kDistance / 2>(op(x, partner<kDistance>(x)), op);
    }
}

RSLM_INLINE float sum_of(Floats x) {
    return fold(x, [](Floats a, Floats b) { return a + b; });
}

RSLM_INLINE float largest_of(Floats x) {
    return fold(x, larger<Floats>);
}

/// Rounds to the nearest integer, for magnitudes below 2^22.
RSLM_INLINE Ints rounded(Floats x) {
    const Floats shifter = splat(0x1.8p23f);
    return Ints(x + shifter) - Ints(shifter);
}

/// Sixteen running sums, whatever the register width: every level then adds in the same order.
struct Sum16 {
    static constexpr size_t kParts = 16 / kLanes;

    RSLM_INLINE float total() {
        for (size_t half = kParts / 2; half > 0; half /= 2) {
            for (size_t i = 0; i < half; i++) parts[i] += parts[i + half];
        }
        return sum_of(parts[0]);
    }

    Floats parts[kParts] = {};
};

float inner(size_t d, const float* a, const float* b) {
    Sum16 sum;
    for (size_t i = 0; i < d;) {
        RSLM_UNROLL
        for (Floats& part : sum.parts) {
            part += load<Floats>(a + i) * load<Floats>(b + i);
            i += kLanes;
        }
    }
    return sum.total();
}

OffsetTerms offset_terms(size_t d, const float* q, const float* c) {
    Sum16 squared, cross;
    for (size_t i = 0; i < d;) {
        RSLM_UNROLL
        for (size_t part = 0; part < Sum16::kParts; part++, i += kLanes) {
            const Floats centroid = load<Floats>(c + i), offset = load<Floats>(q + i) - centroid;
            squared.parts[part] += offset * offset;
            cross.parts[part] += offset * centroid;
        }
    }
    return {squared.total(), cross.total()};
}

float peak(size_t d, const float* a) {
    Floats most = {};
    for (size_t i = 0; i < d; i += kLanes) most = larger(most, magnitude(load<Floats>(a + i)));
    return largest_of(most);
}

void combine(size_t d, float wa, const float* a, float wb, const float* b, float* out) {
    for (size_t i = 0; i < (d + 15) / 16 * 16; i += kLanes) {
        store(out + i, wa * load<Floats>(a + i) + wb * load<Floats>(b + i));
    }
}

}  // namespace
}  // namespace rslm
