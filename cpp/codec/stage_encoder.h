// Chooses the nibbles and the scales of one stage.
#pragma once

#include "codec/codec.h"

namespace rslm {

/// Codes `scratch.target` against the anchor `scratch.approximation`, both rotated. Leaves the nibbles in
/// `scratch.nibbles`, and what they stand for, in grid units, in `scratch.values`: or for a B code, which has
/// `axes`, in `scratch.along_axes`.
Scales choose_code(const Format& format, const Axes* axes, const KnownProjections& known,
                   const Kernels& kernels, bool projected, Scratch& scratch);

/// Writes the residual that a B code of `x` would most likely stand for, `x - share * anchor`, and returns
/// that share.
float likely_residual(const Kernels& kernels, size_t d, bool projected, const float* x, const float* anchor,
                      float* out);

}  // namespace rslm
