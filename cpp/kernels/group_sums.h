// The inner loop of a scan that looks up a table entry for each nibble, in the form that suits the level.
#pragma once

#include "kernels/accumulate.h"

namespace rslm {
namespace {

#if defined(RSLM_FOUR_TABLES)

/// Each lane holds four low nibbles of one vector, so one vpermb reads four tables and vpdpbusd adds them up.
struct GroupSums {
    static constexpr size_t kTile = 2;

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t ahead,
                                const int8_t* const* tables, Ints (*sums)[kBlocks * kSumsPerBlock]) {
        const Bytes ones = Bytes(splat_int(0x01010101));
        const auto indices = [](Bytes x) RSLM_LAMBDA { return Bytes((Ints(x) & 0x0f0f0f0f) | 0x30201000); };
        WordRow<kBlocks> row{blocks, layout.bytes, ahead};
        for (size_t w = 0; w < layout.units; w++, row = row.after(1)) {
            Bytes low[row.kCount], high[row.kCount];
            RSLM_UNROLL
            for (size_t i = 0; i < row.kCount; i++) {
                const Bytes x = row[i];
                low[i] = indices(x);
                high[i] = indices(high_nibbles_down(x));
            }
            RSLM_UNROLL
            for (size_t q = 0; q < kQueries; q++) {
                const Bytes for_low = load<Bytes>(tables[q] + 128 * w);
                const Bytes for_high = load<Bytes>(tables[q] + 128 * w + 64);
                RSLM_UNROLL
                for (size_t i = 0; i < row.kCount; i++)
                    sums[q][i] = dot4(sums[q][i], ones, look_up(for_low, low[i]));
                RSLM_UNROLL
                for (size_t i = 0; i < row.kCount; i++)
                    sums[q][i] = dot4(sums[q][i], ones, look_up(for_high, high[i]));
            }
        }
    }
};

#elif RSLM_VECTOR_BYTES == 64

/// Transposes the words of 64 vectors, so that a register holds the same byte of each and needs one table.
/// The sums are then kept as on the narrower levels, below.
struct GroupSums {
    static constexpr size_t kTile = 2;
    static constexpr size_t kWordsBetweenWidenings = 64;  // each adds at most 16 * 63

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t ahead,
                                const int8_t* const* tables, Ints (*sums)[kBlocks * kSumsPerBlock]) {
        WordRow<kBlocks> row{blocks, layout.bytes, ahead};
        for (size_t w = 0; w < layout.units;) {
            Halves both[kQueries] = {}, odd[kQueries] = {};
            for (const size_t end = smaller(layout.units, w + kWordsBetweenWidenings); w < end;
                 w++, row = row.after(1)) {
                Bytes x[4] = {};
                RSLM_UNROLL
                for (size_t i = 0; i < row.kCount; i++) x[i] = row[i];
                transpose_bytes(x);
                RSLM_UNROLL
                for (size_t byte = 0; byte < 4; byte++) {
                    RSLM_UNROLL
                    for (size_t q = 0; q < kQueries; q++) {
                        const int8_t* entries = tables[q] + 128 * w + 32 * byte;
                        const Halves pairs =
                            Halves(look_up(repeat16(entries), x[byte]) +
                                   look_up(repeat16(entries + 16), high_nibbles_down(x[byte])));
                        both[q] += pairs;
                        odd[q] += pairs >> 8;
                    }
                }
            }
            RSLM_UNROLL
            for (size_t q = 0; q < kQueries; q++) {
                const Ints halves[2] = {Ints(both[q] - (odd[q] << 8)), Ints(odd[q])};
                RSLM_UNROLL
                for (size_t i = 0; i < row.kCount; i++) sums[q][i] += halves[i % 2] >> i / 2 * 16 & 0xffff;
            }
        }
    }
};

#else

/// Each byte belongs to another vector. `both` sums pairs of bytes as 16-bit numbers and `odd` their high
/// bytes; the sums of the low bytes follow by subtraction.
struct GroupSums {
    static constexpr size_t kTile = 1;
    static constexpr size_t kBytesBetweenWidenings = 256;  // each adds at most 4 * 63

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t ahead,
                                const int8_t* const* tables, Ints (*sums)[kBlocks * kSumsPerBlock]) {
        const size_t packed = 16 * layout.triples, total = layout.units + 4 * layout.triples;
        for (size_t part = 0; part < kBlock / kVectorBytes; part++) {
            const uint8_t* at = blocks + part * kVectorBytes;
            for (size_t byte = 0; byte < total;) {
                Halves both[kQueries] = {}, odd[kQueries] = {};
                const auto add_byte = [&](Bytes x, size_t number) RSLM_LAMBDA {
                    const Bytes low = x & 15, high = high_nibbles_down(x) & 15;
                    RSLM_UNROLL
                    for (size_t q = 0; q < kQueries; q++) {
                        const int8_t* entries = tables[q] + 32 * number;
                        const Halves pairs = Halves(look_up(entries, low) + look_up(entries + 16, high));
                        both[q] += pairs;
                        odd[q] += pairs >> 8;
                    }
                };
                const size_t end = smaller(total, byte + kBytesBetweenWidenings);
                for (; byte < smaller(end, packed); byte += 16, at += 8 * kBlock) {
                    _Pragma("GCC unroll 1") for (size_t i = 0; i < 4; i++, at += kBlock) {
                        prefetch(at + 2 * i * kBlock, ahead);
                        prefetch(at + (2 * i + 1) * kBlock, ahead);
                        const Bytes a = load<Bytes>(at), b = load<Bytes>(at + 4 * kBlock),
                                    c = load<Bytes>(at + 8 * kBlock);
                        add_byte(a, byte + i);
                        add_byte(b, byte + i + 4);
                        add_byte(c, byte + i + 8);
                        add_byte(fourth_of(a, b, c), byte + i + 12);
                    }
                }
                for (; byte < end; byte++, at += kBlock) {
                    prefetch(at, ahead);
                    add_byte(load<Bytes>(at), byte);
                }
                RSLM_UNROLL
                for (size_t q = 0; q < kQueries; q++)
                    add_widened(both[q] - (odd[q] << 8), odd[q], sums[q] + 4 * part);
            }
        }
    }
};

using ScalarSums = GroupSums;

#endif

}  // namespace
}  // namespace rslm
