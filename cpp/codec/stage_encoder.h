// Chooses the nibbles and the scales of one stage.
#pragma once

#include "codec/codec.h"

namespace rslm {

/// Codes `scratch.target` against the anchor `scratch.approximation`, both rotated. Leaves the nibbles in
/// `scratch.nibbles`, and their codebook values, in grid units, in `scratch.values`.
Scales encode_stage(const Format& format, const Kernels& kernels, bool projected, Scratch& scratch);

}  // namespace rslm
