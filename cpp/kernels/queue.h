// One query's scan of the blocks of many short lists.
//
// The loop has no branch that depends on a score or on a list's length, so it runs on at the speed of memory.
#pragma once

#include "kernels/scan.h"
#include "kernels/select.h"

namespace rslm {
namespace {

/// Which scales a block has, where that is known to the compiler.
enum class Ending { kAny, kGlobal, kGlobalAndPenalty };

template <class Sums, Ending kEnding = Ending::kAny>
size_t bound_with(const BlockLayout& shared_layout, const Stretch& stretch, size_t lead,
                  const QueryTable& table, float threshold) {
    // Copies, which the stores cannot alias.
    const BlockLayout layout = shared_layout;
    if (kEnding != Ending::kAny &&
        (layout.global_at == 0 || (layout.penalty_at == 0) != (kEnding == Ending::kGlobal)))
        __builtin_unreachable();
    const auto [lists, queue, count, uppers, residuals, passed_of, scratch] = stretch;
    const ScaleReader scales = opaque(ScaleReader());
    const int8_t* const entries = table.entries;
    const Floats step = splat(table.step), bias = splat(table.bias + table.margin), floor = splat(threshold);
    constexpr size_t kBlocks = Sums::blocks_at_once(1);
    size_t passed = 0;
    for (size_t first = 0; first < count; first += kBlocks) {
        const QueuedBlock* blocks = queue + first;
        Tile tile{blocks[0].block, distance_between(blocks[0].block, blocks[kBlocks - 1].block), {}};
        for (size_t b = 0; b < kBlocks; b++)
            tile.ahead[b] = distance_between(blocks[b].block, blocks[b + lead].block);
        Ints sums[1][kBlocks * kSumsPerBlock] = {};
        Sums::template sum<1, kBlocks>(layout, tile, &entries, sums);
        RSLM_UNROLL
        for (size_t b = 0; b < kBlocks; b++) {
            const QueuedBlock block = blocks[b];
            const QueuedList list = lists[block.list];
            const Floats slope = splat(list.terms.slope), base = splat(list.terms.base + list.terms.slack);
            uint32_t bits = 0;
            RSLM_UNROLL
            for (size_t part = 0; part < kSumsPerBlock; part++) {
                const size_t lane = part * kLanes, at = (first + b) * kBlock + lane;
                const Weights weights = scales.read(layout, block.block, lane, tile.ahead[b]);
                const Floats upper =
                    weights.upper(sums[0][b * kSumsPerBlock + part], step, bias, slope, base);
                store(uppers + at, upper);
                store(residuals + at, weights.residual);
                bits |= at_least(upper, floor) << lane;
            }
            passed_of[first + b] = bits &= block.held;
            passed += first + b < count ? __builtin_popcount(bits) : 0;
        }
    }
    return passed;
}

size_t bound(const BlockLayout& layout, const Stretch& stretch, size_t lead, const QueryTable& table,
             float threshold) {
    if (table.light && layout.global_at != 0) {
        const auto with = layout.penalty_at == 0 ? bound_with<LightSums, Ending::kGlobal>
                                                 : bound_with<LightSums, Ending::kGlobalAndPenalty>;
        return with(layout, stretch, lead, table, threshold);
    }
    const auto with = layout.payload == Payload::kGroups   ? bound_with<GroupSums>
                      : layout.payload == Payload::kLevels ? bound_with<LevelProducts>
                      : layout.payload == Payload::kBytes  ? bound_with<ByteProducts>
                                                           : bound_with<ScalarSums>;
    return with(layout, stretch, lead, table, threshold);
}

// Deals the lower bounds into 3k heaps or more. Few of the best k share one, so the heaps' maxima can stand
// for all.
float narrow(const Stretch& stretch, const QueryTable& table, size_t k, float threshold) {
    const auto [lists, queue, count, uppers, residuals, passed_of, scratch] = stretch;
    float* const maxima = static_cast<float*>(scratch);
    const size_t rows = smaller(count, (3 * k + kBlock - 1) / kBlock);
    const Floats margins = splat(-2 * table.margin), none = splat(-__builtin_inff());
    const Ints lane_bits = splat_int(1) << lane_numbers();
    for (size_t row = 0; row < rows; row++) {
        Floats most[kSumsPerBlock];
        for (Floats& part : most) part = none;
        for (size_t b = row; b < count; b += rows) {
            const QueuedList& list = lists[queue[b].list];
            const Floats slacks = splat(2 * list.terms.slack);
            const Ints held = splat_int(int32_t(queue[b].held));
            RSLM_UNROLL
            for (size_t part = 0; part < kSumsPerBlock; part++) {
                const size_t at = b * kBlock + part * kLanes;
                const Floats lower =
                    mul_add(load<Floats>(residuals + at), margins, load<Floats>(uppers + at) - slacks);
                most[part] = (held >> int32_t(part * kLanes) & lane_bits) != 0 ? larger(lower, most[part])
                                                                               : most[part];
            }
        }
        // An empty heap becomes NaN, which no count takes in.
        for (size_t part = 0; part < kSumsPerBlock; part++)
            store(maxima + row * kBlock + part * kLanes, Ints(most[part]) | (most[part] == none));
    }
    threshold = kth_floor(maxima, rows * kBlock, k, k / 8, threshold);
    for (size_t b = 0; b < count; b++) {
        uint32_t bits = 0;
        RSLM_UNROLL
        for (size_t lane = 0; lane < kBlock; lane += kLanes)
            bits |= at_least(load<Floats>(uppers + b * kBlock + lane), splat(threshold)) << lane;
        passed_of[b] &= bits;
    }
    return threshold;
}

bool append(const Stretch& stretch, const QueryTable& table, Candidates& out) {
    const auto [lists, queue, count, uppers, residuals, passed_of, scratch] = stretch;
    constexpr uint32_t kLaneBits = (1u << kLanes) - 1;
    // Most registers have none, and which do cannot be foreseen. So they are listed first, without a branch.
    uint32_t* const starts = static_cast<uint32_t*>(scratch);
    size_t listed = 0;
    for (size_t b = 0; b < count; b++) {
        const uint32_t bits = passed_of[b];
        RSLM_UNROLL
        for (size_t lane = 0; lane < kBlock; lane += kLanes) {
            starts[listed] = uint32_t(b * kBlock + lane);
            listed += (bits >> lane & kLaneBits) != 0;
        }
    }
    const Candidates to = out;
    const Floats margins = splat(-2 * table.margin), floor = splat(to.threshold);
    size_t size = to.size, i = 0;
    for (; i < listed && size <= to.limit; i++) {
        const size_t at = starts[i], b = at / kBlock, lane = at % kBlock;
        const QueuedList list = lists[queue[b].list];
        const Floats upper = load<Floats>(uppers + at);
        const unsigned bits = passed_of[b] >> lane & at_least(upper, floor);
        store_chosen(to.upper + size, Ints(upper), bits);
        store_chosen(to.lower + size,
                     Ints(mul_add(load<Floats>(residuals + at), margins, upper - 2 * list.terms.slack)),
                     bits);
        store_chosen(to.offset + size, lane_numbers() + int32_t(queue[b].first_offset + lane), bits);
        store(to.probe + size, splat_int(list.probe));
        size += __builtin_popcount(bits);
    }
    out.size = size;
    if (size <= to.limit) return true;
    while (i-- > 0) passed_of[starts[i] / kBlock] &= ~(kLaneBits << starts[i] % kBlock);
    return false;
}

}  // namespace
}  // namespace rslm
