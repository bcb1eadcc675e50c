// A query's scores against R codes, which lie all over memory.
#pragma once

#include "kernels/accumulate.h"

namespace rslm {
namespace {

// Memory serves about this many bytes at once.
constexpr size_t kRowBytesAhead = 2048;

template <bool kL2, bool kCrumbs>
RSLM_INLINE float score_row(const Format& format, const uint8_t* row, const float* q) {
    const size_t d = format.d;
    const float step = load<float>(row + format.index_bytes);
    const Floats steps = splat(-step);
    Floats sums[4] = {};
    // The coordinates from `at + i` on, where `at` begins a run of 64.
    const auto add = [&](size_t at, size_t i, bool last) RSLM_LAMBDA {
        Ints levels = load_signed(reinterpret_cast<const int8_t*>(row) + at + i);
        if (kCrumbs) levels = levels * 4 | (load_bytes(row + d + at / 4 + i % 16) >> i / 16 * 2 & 3);
        if (kL2 && last) levels &= first_lanes(ptrdiff_t(d - at - i));
        Floats& sum = sums[i / kLanes % 4];
        if (kL2) {
            const Floats apart = mul_add(to_floats(levels), steps, load<Floats>(q + at + i));
            sum = mul_add(apart, apart, sum);
        } else {
            sum = mul_add(to_floats(levels), load<Floats>(q + at + i), sum);
        }
    };
    size_t at = 0;
    for (; at + 64 <= d; at += 64) {
        RSLM_UNROLL
        for (size_t i = 0; i < 64; i += kLanes) add(at, i, false);
    }
    if (at < d) {
        RSLM_UNROLL
        for (size_t i = 0; i < 64; i += kLanes) {
            if (at + i < d) add(at, i, true);
        }
    }
    return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3])) * (kL2 ? -1 : step);
}

template <bool kL2, bool kCrumbs>
void score_rows_with(const Format& format, const RowQuery& query, const uint8_t* const* rows, size_t count,
                     float* scores) {
    const size_t size = format.code_size, lead = kRowBytesAhead / size + 2;
    for (size_t i = 0, asked = 0; i < count; i++) {
        for (; asked < smaller(count, i + lead); asked++) {
            for (size_t at = 0; at < size; at += 64) prefetch(rows[asked], ptrdiff_t(at));
            prefetch(rows[asked], ptrdiff_t(size - 1));
        }
        // NaN, from bytes that no encoder made, ranks last.
        scores[i] =
            larger(query.base + score_row<kL2, kCrumbs>(format, rows[i], query.rotated), -__builtin_inff());
    }
}

void score_rows(const Format& format, const RowQuery& query, const uint8_t* const* rows, size_t count,
                float* scores) {
    const auto with = format.bits == 8
                          ? (query.l2 ? score_rows_with<true, false> : score_rows_with<false, false>)
                          : (query.l2 ? score_rows_with<true, true> : score_rows_with<false, true>);
    with(format, query, rows, count, scores);
}

}  // namespace
}  // namespace rslm
