// The shape of a B code's nibbles, which training settles. docs/codec.md is the specification.
#pragma once

#include <cstddef>
#include <cstdint>

#include "format/band_tables.h"
#include "format/tables.h"

namespace rslm {

/// A way to code a group of axes.
struct Width {
    size_t axes;
    size_t nibbles;
    const int8_t* codebook;  ///< [component][16]; null for a byte
    float error;             ///< the mean squared error on standard normal values
};

/// Finest first, which is the order of the bands.
inline constexpr Width kWidths[] = {{1, 2, nullptr, 0.0001f},
                                    {1, 1, tables::kCodebook4, 0.0095f},
                                    {2, 1, tables::kCodebook2, 0.1075f},
                                    {3, 1, tables::kTriples, 0.234f},
                                    {4, 1, tables::kCodebook1, 0.342f},
                                    {8, 1, tables::kOctets, 0.603f}};
constexpr size_t kBands = sizeof kWidths / sizeof *kWidths;

/// A byte `j` stands for `(j - kByteMiddle) * kByteStep`, in the codebooks' grid: 256 even levels within 4.6
/// deviations, as the share of a vector that lies in one band varies.
constexpr float kByteMiddle = 127.5f, kByteStep = tables::kGrid / 28.0f;

/// Axes of one width. Component `c` of group `g` is axis `first_axis + c * groups + g`.
struct Band {
    Width width;
    size_t groups;
    size_t first_axis;
    size_t first_nibble;
    float gain;  ///< multiplies the codebook's entries
};

}  // namespace rslm
