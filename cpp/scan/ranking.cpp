#include "scan/ranking.h"

namespace rslm {
namespace {

// Beyond this many, a radix sort beats ranking by counting.
constexpr size_t kMostCounted = 160;

// Smaller for higher scores.
uint32_t descending_key(float score) {
    uint32_t bits;
    score += 0.0f;  // -0 ties with 0
    std::memcpy(&bits, &score, sizeof bits);
    return bits >> 31 ? bits : ~bits & 0x7fffffff;
}

}  // namespace

const uint32_t* Ranking::order(const Kernels& kernels, const float* scores, size_t n) {
    uint32_t* positions = positions_.ensure(n);
    if (n <= kMostCounted) {
        kernels.rank(scores, n, positions);
        return positions;
    }
    uint64_t *from = keys_.ensure(2 * n), *to = from + n;
    uint32_t starts[4][256] = {};
    for (size_t i = 0; i < n; i++) {
        const uint32_t key = descending_key(scores[i]);
        from[i] = uint64_t{key} << 32 | i;
        for (int digit = 0; digit < 4; digit++) starts[digit][key >> 8 * digit & 255]++;
    }
    for (int digit = 0; digit < 4; digit++, std::swap(from, to)) {
        uint32_t total = 0;
        for (uint32_t& start : starts[digit]) total += std::exchange(start, total);
        for (size_t i = 0; i < n; i++) to[starts[digit][from[i] >> (32 + 8 * digit) & 255]++] = from[i];
    }
    for (size_t i = 0; i < n; i++) positions[i] = uint32_t(from[i]);
    return positions;
}

}  // namespace rslm
