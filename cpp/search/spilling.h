// Makes the copies through which spilled vectors are found in a second list.
#pragma once

#include "routing/second_list.h"
#include "search/index_model.h"
#include "storage/lists.h"

namespace rslm {

/// Chooses the second lists of `n` rows, whose own are `lists`. For each whose loss is at most `cutoff`,
/// writes a first-stage code against that list, into its row of `copies`.
///
/// Both are made from the reconstruction, so a copy depends on the code alone: however that reached the
/// index, it gets the same copy.
void make_copies(const IndexModel& model, size_t n, const uint8_t* rows, const int64_t* lists, float cutoff,
                 SecondList* seconds, uint8_t* copies);

}  // namespace rslm
