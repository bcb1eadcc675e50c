// The scan of a run of blocks: sums become scores, and the few that reach the threshold are kept.
#pragma once

#include "kernels/group_sums.h"

namespace rslm {
namespace {

constexpr size_t kPrefetchBytes = 3072;

/// The part of a score that depends on the vector alone.
struct Weights {
    RSLM_INLINE Weights(const BlockLayout& layout, const uint8_t* block, size_t lane) {
        const Ints local = load_halves(block + layout.local_at + 2 * lane);
        residual = Floats(((local << UE7M9::kShift) + UE7M9::kOffset) & (local != 0));
        if (layout.global_at != 0) {
            const Ints code = load_halves(block + layout.global_at + 2 * lane);
            const Ints global = (code << UE4M12::kShift) + UE4M12::kOffset;
            residual *= Floats(global);
            anchor_less_one = Floats(global & (code >= kFirstAnchoredCode)) - 1;
        }
        if (layout.penalty_at != 0) penalty = load<Floats>(block + layout.penalty_at + 4 * lane);
    }

    Floats residual;
    Floats anchor_less_one = {};
    Floats penalty = {};
};

/// Returns whether any query's candidates are now over their limit.
template <class Sums, size_t kQueries, size_t kBlocks>
RSLM_INLINE bool scan_tile(const BlockLayout& layout, const BlockRun& run, size_t begin, uint64_t allowed,
                           ptrdiff_t ahead, const QueryScan* scans, const int8_t* const* tables) {
    constexpr size_t kCount = kBlocks * kSumsPerBlock;
    const uint8_t* blocks = run.blocks + begin / kBlock * layout.bytes;
    Ints sums[kQueries][kCount] = {};
    Sums::template sum<kQueries, kBlocks>(layout, blocks, ahead, tables, sums);

    Floats uppers[kQueries][kCount], residuals[kCount];
    RSLM_UNROLL
    for (size_t i = 0; i < kCount; i++) {
        const uint8_t* block = blocks + i / kSumsPerBlock * layout.bytes;
        if (i % kSumsPerBlock == 0) {
            for (size_t at = layout.local_at; at < layout.bytes; at += 64) prefetch(block + at, ahead);
        }
        const Weights weights(layout, block, i % kSumsPerBlock * kLanes);
        residuals[i] = weights.residual;
        RSLM_UNROLL
        for (size_t q = 0; q < kQueries; q++) {
            const QueryScan& query = scans[q];
            const QueryTable& table = *query.table;
            const Floats product =
                mul_add(to_floats(sums[q][i]), splat(table.step), splat(table.bias + table.margin));
            const Floats rest = mul_add(weights.anchor_less_one, splat(query.terms.slope),
                                        query.terms.base + query.terms.slack - weights.penalty);
            uppers[q][i] = mul_add(weights.residual, product, rest);
        }
    }

    bool full = false;
    RSLM_UNROLL
    for (size_t q = 0; q < kQueries; q++) {
        const QueryScan& query = scans[q];
        Candidates& out = *query.out;
        const Floats threshold = splat(out.threshold);
        uint64_t passed = 0;
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++)
            passed |= uint64_t{at_least(uppers[q][i], threshold)} << i * kLanes;
        passed &= allowed;
        if (passed == 0) continue;

        const Candidates to = out;
        const Floats margins = splat(-2 * query.table->margin), slacks = splat(2 * query.terms.slack);
        const Ints probe = splat_int(query.probe),
                   offsets = lane_numbers() + int32_t(run.first_offset + begin);
        size_t size = to.size;
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++) {
            const unsigned bits = passed >> i * kLanes & ((1u << kLanes) - 1);
            store_chosen(to.upper + size, Ints(uppers[q][i]), bits);
            store_chosen(to.lower + size, Ints(mul_add(residuals[i], margins, uppers[q][i] - slacks)), bits);
            store_chosen(to.offset + size, offsets + int32_t(i * kLanes), bits);
            store(to.probe + size, probe);
            size += __builtin_popcount(bits);
        }
        out.size = size;
        full |= size > to.limit;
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

    const size_t tile_bytes = Sums::kTile * layout.bytes;
    const size_t run_bytes = (run.size + kBlock - 1) / kBlock * layout.bytes;
    const size_t distance = run.next ? smaller(larger(kPrefetchBytes, tile_bytes), run_bytes) : 0;
    // A short run asks for no more of the next one than its own length.
    for (size_t at = run.warmed; begin == 0 && at < distance; at += 64) prefetch(run.blocks, at);
    const ptrdiff_t gap =
        reinterpret_cast<uintptr_t>(run.next) - reinterpret_cast<uintptr_t>(run.blocks + run_bytes);
    for (bool full = false; begin < run.size && !full;) {
        const bool into_next = begin / kBlock * layout.bytes + distance >= run_bytes;
        const ptrdiff_t ahead = distance + (into_next ? gap : 0);
        uint64_t allowed = run.size - begin < 64 ? (uint64_t{1} << (run.size - begin)) - 1 : ~uint64_t{0};
        if (run.allowed) allowed &= load<uint64_t>(run.allowed + (run.first_offset + begin) / kBlock);
        if (uint32_t(allowed) == 0) {
            begin += kBlock;
        } else if (Sums::kTile == 2 && allowed >> kBlock != 0) {
            full = scan_tile<Sums, kQueries, Sums::kTile>(layout, run, begin, allowed, ahead, scans, tables);
            begin += 2 * kBlock;
        } else {
            full = scan_tile<Sums, kQueries, 1>(layout, run, begin, allowed, ahead, scans, tables);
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
