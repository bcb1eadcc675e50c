#include "search/selection.h"

#include <algorithm>

namespace rslm {
namespace {

// Storing a candidate, testing it and dropping it again costs about this many bare tests.
constexpr float kCandidateCost = 3;

size_t test_ids(const Filter& filter, const int64_t* ids, size_t count, uint32_t* bits) {
    size_t passed = 0;
    for (size_t at = 0; at < count; at += kBlock)
        passed += __builtin_popcount(*bits++ = filter(ids + at, std::min(kBlock, count - at)));
    return passed;
}

}  // namespace

size_t test_list(const Filter& filter, const Lists& lists, size_t list, size_t size, uint32_t* bits) {
    const IdView resident = lists.resident_ids(list);
    if (resident) prefetch_bytes(resident.data, (resident.narrow ? 4 : 8) * std::min<size_t>(size, 256) + 1);
    if (resident && !resident.narrow)
        return test_ids(filter, static_cast<const int64_t*>(resident.data), size, bits);
    size_t passed = 0;
    for (size_t at = 0; at < size; at += kBlock) {
        int64_t ids[kBlock];
        const size_t count = std::min(kBlock, size - at);
        for (size_t i = 0; i < count; i++) ids[i] = resident ? resident[at + i] : lists.id(list, at + i);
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
