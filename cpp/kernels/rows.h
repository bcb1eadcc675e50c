// Makes blocks of 32 row-major codes: by transposing them, or for a single query by summing them where they
// lie.
#pragma once

#include "kernels/accumulate.h"

namespace rslm {
namespace {

/// Stops the compiler from working out 16 row addresses in advance, and then spilling them.
RSLM_INLINE void step_by_step(const uint8_t*& at) {
    asm("" : "+r"(at));
}

/// Four rounds of zipping row i with row i + 8 transpose 16 rows of 16 units.
void interleave(const BlockLayout& layout, const uint8_t* rows, size_t stride, const uint8_t* next,
                uint8_t* block) {
    constexpr size_t kRowsAtOnce = kVectorBytes / kNibbleUnit;
    const size_t units = layout.units;
    ptrdiff_t ahead = 0;
    for (size_t row = 0; row < kBlock; row += kRowsAtOnce) {
        for (size_t unit = 0; unit < units; unit += 16) {
            Bytes x[16], y[16];
            RSLM_UNROLL
            for (size_t i = 0; i < kVectorBytes / 4; i++, ahead += 64) prefetch(next, ahead);
            const uint8_t* at = rows + row * stride + unit * kNibbleUnit;
            RSLM_UNROLL
            for (size_t i = 0; i < 16; i++, at += stride) {
                step_by_step(at);
                x[i] = load_units(at, stride);
            }
            const auto round = [](const Bytes* from, Bytes* to) RSLM_LAMBDA {
                RSLM_UNROLL
                for (size_t i = 0; i < 8; i++) {
                    to[2 * i] = zip<0>(from[i], from[i + 8]);
                    to[2 * i + 1] = zip<1>(from[i], from[i + 8]);
                }
            };
            round(x, y);
            round(y, x);
            round(x, y);
            round(y, x);
            RSLM_UNROLL
            for (size_t i = 0; i < 16; i++) {
                if (unit + i < units) store(block + ((unit + i) * kBlock + row) * kNibbleUnit, x[i]);
            }
        }
    }
    for (; size_t(ahead) < kBlock * stride; ahead += 64) prefetch(next, ahead);
}

#if RSLM_VECTOR_BYTES == 64

/// Lane i of the result is the sum of all lanes of `x[i]`. Each round halves the registers, and the lanes
/// that a row has in them.
template <size_t kCount = 16>
RSLM_INLINE Ints sums_of_16(const Ints* x) {
    if constexpr (kCount == 1) {
        return x[0];
    } else {
        const Ints a = sums_of_16<kCount / 2>(x), b = sums_of_16<kCount / 2>(x + kCount / 2);
        return unzip<0>(a, b) + unzip<1>(a, b);
    }
}

void sum_rows(const Format& format, const QueryTable& table, const uint8_t* rows, size_t stride,
              const uint8_t* next, uint8_t* block) {
    const Bytes fine = repeat16(format.codebook) + 128, coarse = repeat16(tables::kCodebook3) + 128;
    const size_t words = format.words;
    ptrdiff_t ahead = 0;
    for (size_t half = 0; half < 2; half++, rows += 16 * stride) {
        Ints sums[16];  // GCC would clear them in memory for `= {}`, which costs a fifth of the time at d=128
        RSLM_UNROLL
        for (Ints& sum : sums) sum = Ints{};
        const auto add_words = [&](size_t w, auto decode) RSLM_LAMBDA {
            const Ints a = load<Ints>(table.entries + 8 * w), b = load<Ints>(table.entries + 8 * w + 64);
            const Ints valid = first_lanes(words - w);
            const Bytes low = Bytes(unzip<0>(a, b) & valid), high = Bytes(unzip<1>(a, b) & valid);
            const uint8_t* at = rows + 4 * w;
            RSLM_UNROLL
            for (size_t i = 0; i < 16; i++, at += stride, ahead += 64) {
                asm volatile("" : "+r"(at));  // as step_by_step, and keeps the prefetches from bunching up
                prefetch(next, ahead);
                const Bytes x = load<Bytes>(at);
                sums[i] = dot4(dot4(sums[i], decode(x), low), decode(high_nibbles_down(x)), high);
            }
        };
        if (format.head > 0) {
            const Ints in_head = first_lanes(format.head / 8);
            add_words(0, [&](Bytes x) {
                return Bytes(in_head != 0 ? Ints(look_up(coarse, x)) : Ints(look_up(fine, x)));
            });
        }
        for (size_t w = format.head > 0 ? 16 : 0; w < words; w += 16)
            add_words(w, [&](Bytes x) { return look_up(fine, x); });
        store(block + 64 * half, sums_of_16(sums));
    }
    for (; size_t(ahead) < kBlock * stride; ahead += 64) prefetch(next, ahead);
}

#else

constexpr std::nullptr_t sum_rows = nullptr;

#endif

}  // namespace
}  // namespace rslm
