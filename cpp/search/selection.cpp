#include "search/selection.h"

#include <algorithm>

namespace rslm {
namespace {

// Storing a candidate, testing it and dropping it again costs about this many bare tests.
constexpr float kCandidateCost = 3;

}  // namespace

void Selection::test_into(const Filter& filter, const int64_t* ids, size_t count, uint32_t* bits) {
    for (size_t at = 0; at < count; at += kBlock, bits++) {
        *bits = filter(ids + at, std::min(kBlock, count - at));
        passed_ += __builtin_popcount(*bits);
    }
    asked_ += count;
}

const uint32_t* Selection::test(const Filter& filter, const int64_t* ids, size_t count) {
    test_into(filter, ids, count, bits_.ensure(ceil_div(count, kBlock)));
    return bits_.data();
}

const uint32_t* Selection::test_list(const Filter& filter, const Lists& lists, size_t list, size_t size) {
    uint32_t* bits = list_bits_.ensure(ceil_div(size, kBlock) + 1);  // kernels read two at a time
    const IdView resident = lists.resident_ids(list);
    if (resident) prefetch_bytes(resident.data, (resident.narrow ? 4 : 8) * std::min<size_t>(size, 256));
    if (resident && !resident.narrow) {
        test_into(filter, static_cast<const int64_t*>(resident.data), size, bits);
        return bits;
    }
    for (size_t at = 0; at < size; at += kBlock) {
        int64_t ids[kBlock];
        const size_t count = std::min(kBlock, size - at);
        for (size_t i = 0; i < count; i++) ids[i] = resident ? resident[at + i] : lists.id(list, at + i);
        test_into(filter, ids, count, bits + at / kBlock);
    }
    return bits;
}

bool Selection::pays_to_test_all(size_t queries, size_t k, size_t seen) const {
    const float passing = float(passed_ + 1) / float(asked_ + 1);
    const float reaching_threshold = std::min(1.0f, float(k) / (passing * float(seen + 1)));
    return kCandidateCost * float(queries) * reaching_threshold * (1 - passing) > 1;
}

}  // namespace rslm
