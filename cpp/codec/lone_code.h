// R codes: a second stage that stands alone. docs/codec.md is the specification.
//
// It holds the whole vector less a mean, rotated, in 8 or 10 bits a coordinate. So scoring it takes one
// fetch, and neither the first stage nor the list's centroid; and a vector can move to another list without
// loss.
#pragma once

#include "kernels/kernels.h"

namespace rslm {

/// Exact. `rotated` is padded, and so is `levels`, which is working memory.
void encode_lone(const Format& format, const Kernels& kernels, const float* rotated, float* levels,
                 uint8_t* row);
/// Exact. Writes `d` floats.
void decode_lone(const Format& format, const uint8_t* row, float* rotated);

}  // namespace rslm
