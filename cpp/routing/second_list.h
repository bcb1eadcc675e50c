// The second list of a spilled vector, by the rule of SOAR (Sun et al., arXiv:2404.00774).
#pragma once

#include "codec/model.h"
#include "routing/router.h"

namespace rslm {

struct SecondList {
    uint32_t list;
    /// Its loss over that of the vector's own list: the lower, the more the vector gains. Infinite if there
    /// is no other list.
    float loss;
};

/// The second list is among this many nearest.
constexpr size_t kSecondListChoices = 12;

/// Among the best of the `nominees`, the list with the least `|r'|² + λ <r', r>² / |r|²`, for the vector's
/// residuals `r` from its own list's anchor and `r'` from the other's. A query that misses the own list lies
/// along `r`, and this list's error is small in that direction. The same on every SIMD level.
SecondList choose_second_list(const Model& model, const float* rotated, size_t own_list,
                              const Shortlist& nominees, Scratch& scratch);
/// The same among `count` lists that are known to be the nearest.
SecondList choose_second_list(const Model& model, const float* rotated, size_t own_list,
                              const ProbedList* nearest, size_t count, Scratch& scratch);

}  // namespace rslm
