// Selection among a few hundred scores, by counting: a heap would mispredict a branch at every level.
#pragma once

#include "kernels/arithmetic.h"

namespace rslm {
namespace {

constexpr int kMaxBisections = 32;

float kth_floor(float* scores, size_t n, size_t k, size_t spare, float known) {
    store(scores + n, splat(-__builtin_inff()));
    size_t reaching = 0;
    Floats most = splat(known), least = splat(__builtin_inff());
    for (size_t i = 0; i < n; i += kLanes) {
        const Floats x = load<Floats>(scores + i);
        most = larger(x, most);
        reaching += __builtin_popcount(at_least(x, splat(known)));
        least = smaller(first_lanes(smaller(n - i, kLanes)) != 0 ? x : least, least);
    }
    if (reaching < k) return known;
    float high = largest_of(most);
    if (k == 1) return high;
    float low = larger(-largest_of(-least), known);
    if (reaching <= k + spare) return low;
    for (int round = 0; round < kMaxBisections; round++) {
        const float middle = 0.5f * low + 0.5f * high;
        size_t count = 0;
        for (size_t i = 0; i < n; i += kLanes)
            count += __builtin_popcount(at_least(load<Floats>(scores + i), splat(middle)));
        if (count - k <= spare) return middle;
        low = count >= k ? middle : low;
        high = count >= k ? high : middle;
    }
    return low;
}

size_t reaching(const float* scores, size_t n, float floor, uint32_t* positions) {
    size_t count = 0;
    for (size_t i = 0; i < n; i += kLanes) {
        const unsigned bits =
            at_least(load<Floats>(scores + i), splat(floor)) & ((1u << smaller(n - i, kLanes)) - 1);
        store_chosen(positions + count, lane_numbers() + int32_t(i), bits);
        count += __builtin_popcount(bits);
    }
    return count;
}

// Deals the scores into 3k heaps or more. Few of the best k share one, so the heaps' maxima can stand for
// all.
size_t best_of(const float* scores, size_t n, size_t k, uint32_t* positions, float* maxima) {
    const size_t heaps = (smaller(3 * k, n) + 31) / 32 * 32;
    const Floats none = splat(-__builtin_inff());
    for (size_t first = 0; first < heaps; first += 32) {
        Floats most[32 / kLanes];
        for (Floats& part : most) part = none;
        size_t at = first;
        for (; at + 32 <= n; at += heaps) {
            RSLM_UNROLL
            for (size_t i = 0; i < 32 / kLanes; i++)
                most[i] = larger(load<Floats>(scores + at + i * kLanes), most[i]);
        }
        for (size_t i = 0; at + i * kLanes < n; i++) {
            const Floats x = load<Floats>(scores + at + i * kLanes);
            most[i] = first_lanes(ptrdiff_t(n - at - i * kLanes)) != 0 ? larger(x, most[i]) : most[i];
        }
        for (size_t i = 0; i < 32 / kLanes; i++)
            store(maxima + first + i * kLanes, Ints(most[i]) | (most[i] == none));
    }
    return reaching(scores, n, kth_floor(maxima, heaps, k, k / 8, -__builtin_inff()), positions);
}

void drop_below(Candidates& candidates, float floor) {
    const Candidates c = candidates;
    size_t kept = 0;
    for (size_t i = 0; i < c.size; i += kLanes) {
        const Floats upper = load<Floats>(c.upper + i);
        const unsigned bits = at_least(upper, splat(floor)) & ((1u << smaller(c.size - i, kLanes)) - 1);
        store_chosen(c.upper + kept, Ints(upper), bits);
        store_chosen(c.lower + kept, load<Ints>(c.lower + i), bits);
        store_chosen(c.offset + kept, load<Ints>(c.offset + i), bits);
        store_chosen(c.probe + kept, load<Ints>(c.probe + i), bits);
        kept += __builtin_popcount(bits);
    }
    candidates.size = kept;
}

void tighten(Candidates& candidates, size_t k, size_t spare) {
    candidates.threshold = kth_floor(candidates.lower, candidates.size, k, spare, candidates.threshold);
    drop_below(candidates, candidates.threshold);
}

void rank(const float* scores, size_t n, uint32_t* order) {
    for (size_t i = 0; i < n; i += kLanes) {
        const Floats mine = load<Floats>(scores + i);
        const size_t end = smaller(n, i + kLanes);
        Ints places = {};
        for (size_t j = 0; j < i; j++) places = scores[j] >= mine ? places + 1 : places;
        for (size_t j = i; j < end; j++) {
            places -= (scores[j] > mine) | ((scores[j] == mine) & (lane_numbers() > int32_t(j - i)));
        }
        for (size_t j = end; j < n; j++) places = scores[j] > mine ? places + 1 : places;
        for (size_t j = i; j < end; j++) order[places[j - i]] = uint32_t(j);
    }
}

}  // namespace
}  // namespace rslm
