// The inner loops of a scan: integer sums of table entries, for kQueries queries and kBlocks blocks.
//
// Each loop prefetches the bytes that lie `ahead` of those that it loads.
#pragma once

#include "kernels/query_tables.h"

namespace rslm {
namespace {

/// Registers of 32-bit sums that one block takes.
constexpr size_t kSumsPerBlock = kBlock / kLanes;

RSLM_INLINE void prefetch(const uint8_t* at, ptrdiff_t ahead) {
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(at) + ahead), 0, kIntoL2);
}

/// Four bytes of every vector in kBlocks blocks.
template <size_t kBlocks>
struct WordRow {
    static constexpr size_t kCount = kBlocks * kSumsPerBlock;

    RSLM_INLINE Bytes operator[](size_t i) const {
        const uint8_t* from = at + i / kSumsPerBlock * block_bytes + i % kSumsPerBlock * kVectorBytes;
        if (i * kVectorBytes % 64 == 0) prefetch(from, ahead);
        return load<Bytes>(from);
    }
    RSLM_INLINE WordRow after(size_t rows) const { return {at + rows * 4 * kBlock, block_bytes, ahead}; }

    const uint8_t* at;
    size_t block_bytes;
    ptrdiff_t ahead;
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
    static constexpr size_t tile(size_t /*queries*/) { return kWordWise ? 2 : 1; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t,
                                const int8_t* const*, Ints (*sums)[kBlocks * kSumsPerBlock]) {
        const WordRow<kBlocks> row{blocks, layout.bytes, 0};
        RSLM_UNROLL
        for (size_t i = 0; i < row.kCount; i++) sums[0][i] = Ints(row[i]);
    }
};

struct ByteProducts {
    static constexpr size_t tile(size_t /*queries*/) { return kWordWise ? 2 : 1; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t ahead,
                                const int8_t* const* tables, Ints (*sums)[kBlocks * kSumsPerBlock]) {
        if constexpr (!kWordWise && kQueries > 2) {  // narrower levels have too few registers for more
            sum<2, kBlocks>(layout, blocks, ahead, tables, sums);
            sum<kQueries - 2, kBlocks>(layout, blocks, 0, tables + 2, sums + 2);
        } else {
            WordRow<kBlocks> row{blocks, layout.bytes, ahead};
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

#if RSLM_VECTOR_BYTES == 64

/// Decodes nibbles to bytes once, for all queries. With the codebook four times over, vpermb needs no mask.
struct ScalarSums {
    static constexpr size_t tile(size_t /*queries*/) { return 2; }

    template <size_t kQueries, size_t kBlocks>
    static RSLM_INLINE void sum(const BlockLayout& layout, const uint8_t* blocks, ptrdiff_t ahead,
                                const int8_t* const* tables, Ints (*sums)[kBlocks * kSumsPerBlock]) {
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
        WordRow<kBlocks> row{blocks, layout.bytes, ahead};
        for (size_t w = 0; w < layout.head / 8; w++, row = row.after(1)) add_word(coarse, row);
        for (size_t triple = 0; triple < layout.triples; triple++, row = row.after(3)) {
            add_word(coarse, row);
            add_word(coarse, row.after(1));
            add_word(coarse, row.after(2));
            Bytes fourth[kCount];
            RSLM_UNROLL
            for (size_t i = 0; i < kCount; i++) {
                const uint8_t* at = row.at + i / 2 * layout.bytes + i % 2 * 64;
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
