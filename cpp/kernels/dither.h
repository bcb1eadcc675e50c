// Offsets to add before rounding to bytes.
//
// A structured vector, such as a constant or a sparse one, rotates into few distinct values. Their rounding
// errors would add up in step, and far beyond the margins; with these offsets the errors are independent
// again.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rslm {

constexpr size_t kDitherPeriod = 256;

/// Evenly spread between -1/2 and 1/2, in a shuffled order, with a mean of zero.
struct Dither {
    constexpr explicit Dither(uint32_t state) : values() {
        for (size_t i = 0; i < kDitherPeriod; i++) values[i] = (float(i) + 0.5f) / kDitherPeriod - 0.5f;
        for (size_t i = kDitherPeriod - 1; i > 0; i--) {
            state = state * 1664525 + 1013904223;
            const size_t other = (state >> 16) % (i + 1);
            const float moved = values[i];
            values[i] = values[other];
            values[other] = moved;
        }
    }
    float values[kDitherPeriod];
};

/// For queries, and another for centroids, so that the errors of the two are independent.
inline constexpr Dither kDither{1}, kCentroidDither{2};

}  // namespace rslm
