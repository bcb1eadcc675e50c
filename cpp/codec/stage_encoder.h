// Chooses the nibbles and the scales of one stage.
#pragma once

#include "codec/codec.h"

namespace rslm {

/// Codes `scratch.target` against the anchor `scratch.approximation`, both rotated. Leaves the nibbles in
/// `scratch.nibbles`, and what they stand for, in grid units, in `scratch.values`: or for a B code, which has
/// `axes`, in `scratch.along_axes`. `anchor_along_axes` is as in Codec::encode.
Scales choose_code(const Format& format, const Axes* axes, const float* anchor_along_axes,
                   const Kernels& kernels, bool projected, Scratch& scratch);

/// The residual that a B code of the same vectors would most likely stand for.
const float* residual_to_code(const Kernels& kernels, size_t d, bool projected, Scratch& scratch);

}  // namespace rslm
