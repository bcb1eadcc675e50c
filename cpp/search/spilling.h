// Makes the copies through which spilled vectors are found in a second list.
#pragma once

#include "routing/second_list.h"
#include "search/index_model.h"
#include "storage/lists.h"

namespace rslm {

/// A copy's id is the *place* of the vector's own code.
constexpr int64_t place_of(size_t list, size_t offset) {
    return int64_t(list << 32 | offset);
}
constexpr size_t list_at(int64_t place) {
    return uint64_t(place) >> 32;
}
constexpr size_t offset_at(int64_t place) {
    return uint32_t(place);
}

/// Places that are mapped from a file have passed no checksum.
inline bool holds_place(const Lists& lists, size_t nlist, int64_t place) {
    return list_at(place) < nlist && offset_at(place) < lists.size(list_at(place));
}

/// Chooses the second lists of `n` rows, whose own are `lists`. For each whose loss is at most `cutoff`,
/// writes a first-stage code against that list, into its row of `copies`.
///
/// Both are made from the reconstruction, so a copy depends on the code alone: however that reached the
/// index, it gets the same copy.
void make_copies(const IndexModel& model, size_t n, const uint8_t* rows, const int64_t* lists, float cutoff,
                 SecondList* seconds, uint8_t* copies);

}  // namespace rslm
