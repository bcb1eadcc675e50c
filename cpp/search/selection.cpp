#include "search/selection.h"

#include <algorithm>

namespace rslm {
namespace {

// Storing a candidate, testing it and dropping it again costs about this many bare tests.
constexpr float kCandidateCost = 3;
constexpr size_t kIdsAtOnce = 8 * kBlock;

size_t test_ids(const Filter& filter, const int64_t* ids, size_t count, uint32_t* bits) {
    size_t passed = 0;
    for (size_t at = 0; at < count; at += kBlock, bits++) {
        *bits = filter(ids + at, std::min(kBlock, count - at));
        if (*bits != 0) passed += __builtin_popcount(*bits);
    }
    return passed;
}

}  // namespace

void prefetch_ids(const Lists& lists, size_t list) {
    if (const IdView ids = lists.resident_ids(list))
        prefetch_bytes(ids.data, (ids.narrow ? 4 : 8) * std::min(lists.size(list), kIdsAtOnce) + 1);
}

size_t test_list(const Filter& filter, const Lists& lists, size_t list, size_t size, uint32_t* bits) {
    const IdView resident = lists.resident_ids(list);
    if (resident && !resident.narrow)
        return test_ids(filter, static_cast<const int64_t*>(resident.data), size, bits);
    size_t passed = 0;
    for (size_t at = 0; at < size; at += kIdsAtOnce) {
        int64_t ids[kIdsAtOnce];
        const size_t count = std::min(kIdsAtOnce, size - at);
        if (resident) std::copy_n(static_cast<const uint32_t*>(resident.data) + at, count, ids);
        for (size_t i = 0; i < count && !resident; i++) ids[i] = lists.id(list, at + i);
        passed += test_ids(filter, ids, count, bits + at / kBlock);
    }
    return passed;
}

const uint32_t* Selection::test(const Filter& filter, const int64_t* ids, size_t count) {
    passed_ += test_ids(filter, ids, count, bits_.ensure(ceil_div(count, kBlock)));
    asked_ += count;
    return bits_.data();
}

const uint32_t* Selection::test_list(const Filter& filter, const Lists& lists, size_t list, size_t size) {
    prefetch_ids(lists, list);
    passed_ += rslm::test_list(filter, lists, list, size, list_bits_.ensure(bit_words(size)));
    asked_ += size;
    return list_bits_.data();
}

bool Selection::pays_to_test_all(size_t queries, size_t k, size_t seen) const {
    const float passing = float(passed_ + 1) / float(asked_ + 1);
    const float reaching_threshold = std::min(1.0f, float(k) / (passing * float(seen + 1)));
    return kCandidateCost * float(queries) * reaching_threshold * (1 - passing) > 1;
}

}  // namespace rslm
