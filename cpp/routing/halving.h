// Puts near centroids next to each other.
#pragma once

#include <vector>

#include "codec/model.h"

namespace rslm {

/// The numbers of the lists, halved again and again across their widest spread, down to runs of `run`. The
/// same on every SIMD level.
std::vector<uint32_t> lists_in_runs(const Model& model, size_t run);

}  // namespace rslm
