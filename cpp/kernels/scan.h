// The scan of a run of blocks: sums become scores, and the few that reach the threshold are kept.
#pragma once

#include "kernels/group_sums.h"

namespace rslm {
namespace {

/// Keeps the compiler from building constants anew wherever they are used.
template <class T>
RSLM_INLINE T opaque(T values) {
    asm("" : "+m"(values));
    return values;
}

/// What the scales of a register of codes come to.
struct Weights {
    RSLM_INLINE Floats upper(Ints sums, Floats step, Floats bias, Floats slope, Floats base) const {
        return mul_add(residual, mul_add(to_floats(sums), step, bias),
                       mul_add(anchor_less_one, slope, base - penalty));
    }

    Floats residual, anchor_less_one, penalty;
};

struct ScaleReader {
    /// For the vectors from `lane` on.
    RSLM_INLINE Weights read(const BlockLayout& layout, const uint8_t* block, size_t lane,
                             ptrdiff_t ahead) const {
        if (lane == 0) {
            prefetch(block + layout.local_at, ahead);
            if (layout.global_at != 0) prefetch(block + layout.global_at, ahead);
            if (layout.penalty_at != 0) {
                prefetch(block + layout.penalty_at, ahead);
                prefetch(block + layout.penalty_at + 64, ahead);
            }
        }
        const Ints local = load_halves(block + layout.local_at + 2 * lane);
        Weights weights{Floats(((local << UE7M9::kShift) + local_offset) & (local != 0)), {}, {}};
        if (layout.global_at != 0) {
            const Ints code = load_halves(block + layout.global_at + 2 * lane);
            const Ints global = (code << UE4M12::kShift) + global_offset;
            weights.residual *= Floats(global);
            weights.anchor_less_one = Floats(global & (code > last_unanchored)) - one;
        }
        if (layout.penalty_at != 0) weights.penalty = load<Floats>(block + layout.penalty_at + 4 * lane);
        return weights;
    }

    Ints local_offset = splat_int(UE7M9::kOffset), global_offset = splat_int(UE4M12::kOffset);
    Ints last_unanchored = splat_int(kFirstAnchoredCode - 1);
    Floats one = splat(1);
};

/// What turns sums into bounds, a register of each. Kept in memory, they are operands at no cost; as
/// literals, the compiler would build them anew for every block.
template <size_t kQueries>
struct Factors {
    RSLM_INLINE explicit Factors(const QueryScan* scans) {
        for (size_t q = 0; q < kQueries; q++) {
            const QueryTable& table = *scans[q].table;
            const ListTerms& terms = scans[q].terms;
            of[q] = {splat(table.step), splat(table.bias + table.margin), splat(terms.slope),
                     splat(terms.base + terms.slack), splat(scans[q].out->threshold)};
        }
        asm("" : "+m"(*this));
    }

    struct {
        Floats step, bias, slope, base, threshold;
    } of[kQueries];
    ScaleReader scales;
};

/// Appends the vectors that reach the threshold, of kBlocks blocks from block `first` of a tile. Returns
/// whether any query's candidates are now over their limit.
template <size_t kQueries, size_t kBlocks, size_t kTileSums>
RSLM_INLINE bool offer(const BlockLayout& layout, const uint8_t* blocks, const Ints (*sums)[kTileSums],
                       size_t first, size_t first_offset, uint64_t allowed, ptrdiff_t ahead,
                       const QueryScan* scans, const Factors<kQueries>& factors) {
    constexpr size_t kCount = kBlocks * kSumsPerBlock;
    Floats uppers[kQueries][kCount], residuals[kCount];
    RSLM_UNROLL
    for (size_t i = 0; i < kCount; i++) {
        const uint8_t* block = blocks + (first + i / kSumsPerBlock) * layout.bytes;
        const Weights weights = factors.scales.read(layout, block, i % kSumsPerBlock * kLanes, ahead);
        residuals[i] = weights.residual;
        RSLM_UNROLL
        for (size_t q = 0; q < kQueries; q++) {
            const auto& of = factors.of[q];
            uppers[q][i] =
                weights.upper(sums[q][first * kSumsPerBlock + i], of.step, of.bias, of.slope, of.base);
        }
    }

    bool full = false;
    RSLM_UNROLL
    for (size_t q = 0; q < kQueries; q++) {
        const Floats threshold = factors.of[q].threshold;
        uint64_t passed = 0;
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++)
            passed |= uint64_t{at_least(uppers[q][i], threshold)} << i * kLanes;
        passed &= allowed;
        if (passed == 0) continue;

        const QueryScan& query = scans[q];
        const Candidates to = *query.out;
        const float margins = -2 * query.table->margin, slacks = 2 * query.terms.slack;
        size_t size = to.size;
        if ((passed & (passed - 1)) == 0) {  // once the threshold has settled, most blocks give one at most
            const size_t lane = __builtin_ctzll(passed);
            const float upper = load<float>(reinterpret_cast<const char*>(uppers[q]) + 4 * lane);
            to.upper[size] = upper;
            to.lower[size] =
                load<float>(reinterpret_cast<const char*>(residuals) + 4 * lane) * margins + (upper - slacks);
            to.offset[size] = uint32_t(first_offset + lane);
            to.probe[size] = query.probe;
            size++;
        } else {
            const Ints probe = splat_int(query.probe), offsets = lane_numbers() + int32_t(first_offset);
            RSLM_UNROLL
            for (size_t i = 0; i < kCount; i++) {
                const unsigned bits = passed >> i * kLanes & ((1u << kLanes) - 1);
                store_chosen(to.upper + size, Ints(uppers[q][i]), bits);
                store_chosen(to.lower + size,
                             Ints(mul_add(residuals[i], splat(margins), uppers[q][i] - slacks)), bits);
                store_chosen(to.offset + size, offsets + int32_t(i * kLanes), bits);
                store(to.probe + size, probe);
                size += __builtin_popcount(bits);
            }
        }
        query.out->size = size;
        full |= size > to.limit;
    }
    return full;
}

template <class Sums, size_t kQueries, size_t kBlocks>
RSLM_INLINE bool scan_tile(const BlockLayout& layout, const BlockRun& run, size_t begin, uint64_t allowed,
                           ptrdiff_t ahead, const QueryScan* scans, const int8_t* const* tables,
                           const Factors<kQueries>& factors) {
    const uint8_t* blocks = run.blocks + begin / kBlock * layout.bytes;
    Ints sums[kQueries][kBlocks * kSumsPerBlock] = {};
    Sums::template sum<kQueries, kBlocks>(layout, {blocks, ptrdiff_t(layout.bytes), {ahead, ahead}}, tables,
                                          sums);
    constexpr size_t kAtOnce = kWordWise ? kBlocks : 1;  // narrower levels have registers for one block
    bool full = false;
    RSLM_UNROLL
    for (size_t first = 0; first < kBlocks; first += kAtOnce) {
        full |=
            offer<kQueries, kAtOnce>(layout, blocks, sums, first, run.first_offset + begin + first * kBlock,
                                     allowed >> first * kBlock, ahead, scans, factors);
    }
    return full;
}

template <class Sums, size_t kQueries>
size_t scan_run(const BlockRun& shared_run, size_t begin, const QueryScan* scans) {
    // Copies, which the stores of candidates cannot alias.
    const BlockLayout layout = *shared_run.layout;
    const BlockRun run = shared_run;
    const int8_t* tables[kQueries];
    for (size_t q = 0; q < kQueries; q++) tables[q] = scans[q].table->entries;

    Factors<kQueries> factors(scans);
    constexpr size_t kTile = Sums::blocks_at_once(kQueries);
    const size_t tile_bytes = kTile * layout.bytes;
    const size_t run_bytes = (run.size + kBlock - 1) / kBlock * layout.bytes;
    const size_t distance = run.next ? smaller(larger(kLeadBytes, tile_bytes), run_bytes) : 0;
    // A short run asks for no more of the next one than its own length.
    for (size_t at = run.warmed; begin == 0 && at < distance; at += 64) prefetch(run.blocks, at);
    const ptrdiff_t gap = distance_between(run.blocks + run_bytes, run.next);
    for (bool full = false; begin < run.size && !full;) {
        const size_t reach = begin / kBlock * layout.bytes + distance;
        const bool into_next = reach >= run_bytes;
        // The tile that reaches past the end of this run would leave out the start of the next.
        for (size_t at = run_bytes; !into_next && distance > 0 && at < reach + tile_bytes; at += 64)
            prefetch(run.blocks + at, gap);
        const ptrdiff_t ahead = distance + (into_next ? gap : 0);
        uint64_t allowed = run.size - begin < 64 ? (uint64_t{1} << (run.size - begin)) - 1 : ~uint64_t{0};
        if (run.allowed) allowed &= load<uint64_t>(run.allowed + (run.first_offset + begin) / kBlock);
        if (uint32_t(allowed) == 0) {
            begin += kBlock;
        } else if (kTile == 2 && allowed >> kBlock != 0) {
            full =
                scan_tile<Sums, kQueries, kTile>(layout, run, begin, allowed, ahead, scans, tables, factors);
            begin += 2 * kBlock;
        } else {
            full = scan_tile<Sums, kQueries, 1>(layout, run, begin, allowed, ahead, scans, tables, factors);
            begin += kBlock;
        }
    }
    return begin;
}

template <class Sums>
size_t scan_with(const BlockRun& run, size_t begin, const QueryScan* scans, size_t count) {
    static constexpr decltype(&scan_run<Sums, 1>) kByCount[kMaxScanQueries] = {
        scan_run<Sums, 1>, scan_run<Sums, 2>, scan_run<Sums, 3>, scan_run<Sums, 4>};
    return kByCount[count - 1](run, begin, scans);
}

size_t scan(const BlockRun& run, size_t begin, const QueryScan* scans, size_t count) {
    if (run.layout->payload == Payload::kBytes) return scan_with<ByteProducts>(run, begin, scans, count);
    if (run.layout->payload == Payload::kSums) return scan_run<GivenSums, 1>(run, begin, scans);
    if (run.layout->payload == Payload::kGroups) return scan_with<GroupSums>(run, begin, scans, count);
    return scan_with<ScalarSums>(run, begin, scans, count);
}

}  // namespace
}  // namespace rslm
