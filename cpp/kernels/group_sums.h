// The inner loop of a scan that looks up a table entry for each nibble, in the form that suits the level.
#pragma once

#include "kernels/accumulate.h"

namespace rslm {
namespace {

#if defined(RSLM_FOUR_TABLES)

/// Each lane holds four low nibbles of one vector, so one vpermb reads four tables and vpdpbusd adds them up.
struct GroupSums {
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return 2; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        const Bytes ones = Bytes(splat_int(0x01010101));
        const auto indices = [](Bytes x) RSLM_LAMBDA { return Bytes((Ints(x) & 0x0f0f0f0f) | 0x30201000); };
        WordRow<kBlocks> row{tile};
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
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return 2; }
    static constexpr size_t kWordsBetweenWidenings = 64;  // each adds at most 16 * 63

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        WordRow<kBlocks> row{tile};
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

/// Stops the compiler from loading a value twice.
RSLM_INLINE Bytes in_register(Bytes x) {
#ifdef __AVX2__
    asm("" : "+x"(x));
#endif
    return x;
}

/// Each byte belongs to another vector. `both` sums pairs of bytes as 16-bit numbers and `odd` their high
/// bytes; the sums of the low bytes follow by subtraction.
struct GroupSums {
    /// A lone query takes two registers of vectors at once, so that each table is loaded for both.
    static constexpr size_t blocks_at_once(size_t queries) {
        return queries == 1 && kVectorBytes == kBlock ? 2 : 1;
    }
    static constexpr size_t kBytesBetweenWidenings = 256;  // each adds at most 4 * 63

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        constexpr size_t kParts = kBlocks * kBlock / kVectorBytes, kAtOnce = kQueries == 1 ? kParts : 1;
        const ptrdiff_t apart = kBlocks == 2 ? tile.apart : ptrdiff_t{kVectorBytes};
        const size_t packed = 16 * layout.triples, total = layout.units + 4 * layout.triples;
        for (size_t first = 0; first < kParts; first += kAtOnce) {
            const uint8_t* at = moved(tile.blocks, ptrdiff_t(first) * apart);
            for (size_t byte = 0; byte < total;) {
                Halves both[kAtOnce][kQueries] = {}, odd[kAtOnce][kQueries] = {};
                // `x(where)` gives one byte of each vector of a part.
                const auto add_byte = [&](size_t number, auto x) RSLM_LAMBDA {
                    RSLM_UNROLL
                    for (size_t part = 0; part < kAtOnce; part++) {
                        const Bytes bytes = in_register(x(moved(at, ptrdiff_t(part) * apart)));
                        const Bytes low = bytes & 15, high = high_nibbles_down(bytes) & 15;
                        RSLM_UNROLL
                        for (size_t q = 0; q < kQueries; q++) {
                            const int8_t* entries = tables[q] + 32 * number;
                            const Halves pairs = Halves(look_up(entries, low) + look_up(entries + 16, high));
                            both[part][q] += pairs;
                            odd[part][q] += pairs >> 8;
                        }
                    }
                };
                const auto row = [](size_t rows) {
                    return [rows](const uint8_t* from) { return load<Bytes>(from + rows * kBlock); };
                };
                const auto prefetch_row = [&](size_t rows) RSLM_LAMBDA {
                    for (size_t block = 0; block < kBlocks; block++)
                        prefetch(moved(at, ptrdiff_t(block) * apart) + rows * kBlock, tile.ahead[block]);
                };
                const size_t end = smaller(total, byte + kBytesBetweenWidenings);
                for (; byte < smaller(end, packed); byte += 16, at += 8 * kBlock) {
                    _Pragma("GCC unroll 1") for (size_t i = 0; i < 4; i++, at += kBlock) {
                        prefetch_row(2 * i);
                        prefetch_row(2 * i + 1);
                        add_byte(byte + i, row(0));
                        add_byte(byte + i + 4, row(4));
                        add_byte(byte + i + 8, row(8));
                        add_byte(byte + i + 12, [&](const uint8_t* from) {
                            return fourth_of(row(0)(from), row(4)(from), row(8)(from));
                        });
                    }
                }
                // Two rows are a cache line. With more queries, the sums of two would not fit the registers.
                for (; kQueries <= 2 && byte + 2 <= end; byte += 2, at += 2 * kBlock) {
                    prefetch_row(0);
                    add_byte(byte, row(0));
                    add_byte(byte + 1, row(1));
                }
                for (; byte < end; byte++, at += kBlock) {
                    prefetch_row(0);
                    add_byte(byte, row(0));
                }
                RSLM_UNROLL
                for (size_t part = 0; part < kAtOnce; part++) {
                    RSLM_UNROLL
                    for (size_t q = 0; q < kQueries; q++)
                        add_widened(both[part][q] - (odd[part][q] << 8), odd[part][q],
                                    sums[q] + 4 * (first + part));
                }
            }
        }
    }
};

using ScalarSums = GroupSums;

/// For one query with a light table: a whole word is added up in bytes.
struct LightSums {
    static constexpr size_t blocks_at_once(size_t queries) { return GroupSums::blocks_at_once(queries); }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        constexpr size_t kParts = kBlocks * kBlock / kVectorBytes;
        const ptrdiff_t apart = kBlocks == 2 ? tile.apart : ptrdiff_t{kVectorBytes};
        const uint8_t* at = tile.blocks;
        const int8_t* entries = tables[0];
        Halves both[kParts] = {}, odd[kParts] = {};
        const auto add_bytes = [&](size_t count) RSLM_LAMBDA {
            Bytes word[kParts] = {};
            RSLM_UNROLL
            for (size_t byte = 0; byte < count; byte++, at += kBlock, entries += 32) {
                RSLM_UNROLL
                for (size_t part = 0; part < kParts; part++) {
                    const uint8_t* from = moved(at, ptrdiff_t(part) * apart);
                    if (byte % 2 == 0 && part < kBlocks) prefetch(from, tile.ahead[part]);
                    const Bytes x = in_register(load<Bytes>(from));
                    word[part] = in_register(word[part] + look_up(entries, x & 15) +
                                             look_up(entries + 16, high_nibbles_down(x) & 15));
                }
            }
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++) {
                both[part] += Halves(word[part]);
                odd[part] += Halves(word[part]) >> 8;
            }
        };
        for (size_t w = 0; w < layout.units / 4; w++) add_bytes(4);
        for (size_t byte = 0; byte < layout.units % 4; byte++) add_bytes(1);
        RSLM_UNROLL
        for (size_t part = 0; part < kParts; part++)
            add_widened(both[part] - (odd[part] << 8), odd[part], sums[0] + 4 * part);
    }
};

#endif

#if RSLM_VECTOR_BYTES == 64
using LightSums = GroupSums;
#endif

}  // namespace
}  // namespace rslm
