// The inner loops of a scan: integer sums of table entries, for kQueries queries and kBlocks blocks.
//
// Each loop prefetches as many bytes as it loads.
#pragma once

#include "kernels/query_tables.h"

namespace rslm {
namespace {

/// Registers of 32-bit sums that one block takes.
constexpr size_t kSumsPerBlock = kBlock / kLanes;

/// One block or two, and how far ahead of each to prefetch.
struct Tile {
    const uint8_t* blocks;
    ptrdiff_t apart;
    ptrdiff_t ahead[2];
};

RSLM_INLINE const uint8_t* moved(const uint8_t* at, ptrdiff_t by) {
    return reinterpret_cast<const uint8_t*>(reinterpret_cast<uintptr_t>(at) + by);
}

RSLM_INLINE ptrdiff_t distance_between(const uint8_t* from, const uint8_t* to) {
    return ptrdiff_t(reinterpret_cast<uintptr_t>(to) - reinterpret_cast<uintptr_t>(from));
}

RSLM_INLINE void prefetch(const uint8_t* at, ptrdiff_t ahead) {
    __builtin_prefetch(moved(at, ahead), 0, kIntoL2);
}

/// Four bytes of every vector in kBlocks blocks.
template <size_t kBlocks>
struct WordRow : Tile {
    static constexpr size_t kCount = kBlocks * kSumsPerBlock;

    RSLM_INLINE const uint8_t* address(size_t i) const {
        return moved(blocks, ptrdiff_t(i / kSumsPerBlock) * apart) + i % kSumsPerBlock * kVectorBytes;
    }
    RSLM_INLINE Bytes operator[](size_t i) const {
        if (i * kVectorBytes % 64 == 0) prefetch(address(i), ahead[i / kSumsPerBlock]);
        return load<Bytes>(address(i));
    }
    RSLM_INLINE WordRow after(size_t rows) const {
        return {{blocks + rows * 4 * kBlock, apart, {ahead[0], ahead[1]}}};
    }
};

RSLM_INLINE Bytes repeat4(const int8_t* entries) {
    return Bytes(splat_int(load<int32_t>(entries)));
}

RSLM_INLINE Bytes high_nibbles_down(Bytes x) {
    return Bytes(Halves(x) >> 4);
}

/// The nibbles that 3-bit codes keep in the top bits of three others. Their own top bits are unspecified.
RSLM_INLINE Bytes fourth_of(Bytes a, Bytes b, Bytes c) {
    const Halves low = (Halves(a) >> 3 & 0x1111) | (Halves(b) >> 2 & 0xeeee);
    return Bytes((low & 0x3333) | (Halves(c) >> 1 & 0xcccc));
}

struct GivenSums {
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return kWordWise ? 2 : 1; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout&, const Tile& tile, const int8_t* const*,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        const WordRow<kBlocks> row{{tile.blocks, tile.apart, {}}};
        RSLM_UNROLL
        for (size_t i = 0; i < row.kCount; i++) sums[0][i] = Ints(row[i]);
    }
};

struct ByteProducts {
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return kWordWise ? 2 : 1; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        if constexpr (!kWordWise && kQueries > 2) {  // narrower levels have too few registers for more
            sum<2, kBlocks>(layout, tile, tables, sums);
            sum<kQueries - 2, kBlocks>(layout, {tile.blocks, tile.apart, {}}, tables + 2, sums + 2);
        } else {
            WordRow<kBlocks> row{tile};
            for (size_t w = 0; w < layout.units; w++, row = row.after(1)) {
                RSLM_UNROLL
                for (size_t i = 0; i < row.kCount; i++) {
                    const Bytes x = row[i];
                    RSLM_UNROLL
                    for (size_t q = 0; q < kQueries; q++)
                        sums[q][i] = dot4(sums[q][i], x, repeat4(tables[q] + 4 * w));
                }
            }
        }
    }
};

/// For one query, in sixteenths of a level. A byte stands for one coordinate, and its low nibble for another.
struct LevelProducts {
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return kWordWise ? 2 : 1; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        WordRow<kBlocks> row{tile};
        Ints low[row.kCount] = {};
        for (size_t w = 0; w < layout.units; w++, row = row.after(1)) {
            RSLM_UNROLL
            for (size_t i = 0; i < row.kCount; i++) {
                const Bytes x = row[i];
                sums[0][i] = dot4(sums[0][i], x, repeat4(tables[0] + 8 * w));
                low[i] = dot4(low[i], x & 0x0f, repeat4(tables[0] + 8 * w + 4));
            }
        }
        RSLM_UNROLL
        for (size_t i = 0; i < row.kCount; i++) sums[0][i] += low[i] * 16;
    }
};

#if RSLM_VECTOR_BYTES == 64

/// Decodes nibbles to bytes once, for all queries. With the codebook four times over, vpermb needs no mask.
struct ScalarSums {
    static constexpr size_t blocks_at_once(size_t /*queries*/) { return 2; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const Tile& tile, const int8_t* const* tables,
                                Ints (*sums)[kBlocks * kSumsPerBlock]) {
        constexpr size_t kCount = WordRow<kBlocks>::kCount;
        size_t entry = 0;
        const auto add_word = [&](Bytes codebook, auto&& word) RSLM_LAMBDA {
            Bytes values[2][kCount];
            RSLM_UNROLL
            for (size_t i = 0; i < kCount; i++) {
                const Bytes x = word[i];
                values[0][i] = look_up(codebook, x);
                values[1][i] = look_up(codebook, high_nibbles_down(x));
            }
            RSLM_UNROLL
            for (size_t half = 0; half < 2; half++, entry += 4) {
                RSLM_UNROLL
                for (size_t q = 0; q < kQueries; q++) {
                    const Bytes factors = repeat4(tables[q] + entry);
                    RSLM_UNROLL
                    for (size_t i = 0; i < kCount; i++)
                        sums[q][i] = dot4(sums[q][i], values[half][i], factors);
                }
            }
        };
        const Bytes coarse = repeat16(tables::kCodebook3) + 128, codebook = repeat16(layout.codebook) + 128;
        WordRow<kBlocks> row{tile};
        for (size_t w = 0; w < layout.head / 8; w++, row = row.after(1)) add_word(coarse, row);
        for (size_t triple = 0; triple < layout.triples; triple++, row = row.after(3)) {
            add_word(coarse, row);
            add_word(coarse, row.after(1));
            add_word(coarse, row.after(2));
            Bytes fourth[kCount];
            RSLM_UNROLL
            for (size_t i = 0; i < kCount; i++) {
                const uint8_t* at = row.address(i);
                fourth[i] = fourth_of(load<Bytes>(at), load<Bytes>(at + 128), load<Bytes>(at + 256));
            }
            add_word(coarse, fourth);
        }
        for (size_t w = layout.head / 8 + 3 * layout.triples; w < layout.units; w++, row = row.after(1)) {
            add_word(codebook, row);
        }
    }
};

#endif

}  // namespace
}  // namespace rslm
