// One code at a time: choosing its nibbles, and float arithmetic on the values that they stand for.
#pragma once

#include "format/tables.h"
#include "kernels/arithmetic.h"

namespace rslm {
namespace {

template <size_t kValue>
struct Constant {
    static constexpr size_t value = kValue;
};

/// Calls `body` with the format's number of components as a constant.
template <class Body>
RSLM_INLINE auto with_components(const Format& format, Body body) {
    if (format.components == 1) return body(Constant<1>());
    if (format.components == 2) return body(Constant<2>());
    return body(Constant<4>());
}

/// The nearest of `kCount` symmetric, ascending levels.
template <int kCount>
RSLM_INLINE Ints nearest_level(Floats z, const int8_t* levels) {
    const Floats size = magnitude(z);
    Ints index = splat_int(kCount / 2);
    RSLM_UNROLL
    for (int i = kCount / 2; i + 1 < kCount; i++) {
        index = size > 0.5f * float(levels[i] + levels[i + 1]) ? index + 1 : index;
    }
    return z < 0 ? kCount - 1 - index : index;
}

/// The nearest of 16 points: the first with the highest `<z, point> - |point|^2 / 2`.
template <size_t kComponents>
RSLM_INLINE Ints nearest_point(const Floats* z) {
    const int8_t* points = kComponents == 4 ? tables::kCodebook1 : tables::kCodebook2;
    Floats best = splat(-__builtin_inff());
    Ints index = {};
    RSLM_UNROLL
    for (int i = 0; i < 16; i++) {
        int squared = 0;
        for (size_t c = 0; c < kComponents; c++) squared += points[16 * c + i] * points[16 * c + i];
        Floats merit = splat(-0.5f * float(squared));
        for (size_t c = 0; c < kComponents; c++) merit += z[c] * float(points[16 * c + i]);
        index = merit > best ? splat_int(i) : index;
        best = larger(merit, best);
    }
    return index;
}

void quantize(const Format& format, const float* z, float gain, uint32_t* nibbles) {
    with_components(format, [&](auto components) RSLM_LAMBDA {
        constexpr size_t kComponents = components.value;
        const size_t groups = format.groups, coarse = format.bits == 3 ? groups : format.head;
        for (size_t g = 0; g < 8 * format.words; g += kLanes) {
            Floats group[kComponents];
            for (size_t c = 0; c < kComponents; c++) group[c] = load<Floats>(z + c * groups + g) * gain;
            Ints index;
            if constexpr (kComponents > 1) {
                index = nearest_point<kComponents>(group);
            } else {
                index = g < coarse ? nearest_level<8>(group[0], tables::kCodebook3)
                                   : nearest_level<16>(group[0], tables::kCodebook4);
            }
            store_nibbles(reinterpret_cast<uint8_t*>(nibbles) + g / 2, index);
        }
    });
}

/// Calls `body(chain, at, values, valid)` for the code's values, a register at a time. They belong to the
/// coordinates from `at` on, in the lanes that `valid` marks. `chain`, below 4, tells apart neighbouring
/// calls, so that sums need not wait for each other.
template <class Body>
RSLM_INLINE void for_each_register(const Format& format, Nibbles nibbles, Body body) {
    with_components(format, [&](auto components) RSLM_LAMBDA {
        constexpr size_t kComponents = components.value, kSteps = 4 / kComponents;
        const uint8_t* word = nibbles.data;
        // Takes the groups in order.
        const auto from = [&](size_t group) RSLM_LAMBDA {
            const Ints n = load_nibbles(word + (kLanes < 8 ? group % 8 / 2 : 0), nibbles.stride);
            word += (kLanes < 8 ? group % 8 / 4 : kLanes / 8) * nibbles.stride;
            return n;
        };
        const size_t d = format.d, groups = format.groups;
        const Ints all = splat_int(-1);
        size_t g = 0;
        if constexpr (kComponents == 1) {
            for (; g < format.head; g += kLanes) {
                body(0, g, Palette(tables::kCodebook3).pick(from(g)), all);
            }
        }
        Palette palettes[kComponents];
        for (size_t c = 0; c < kComponents; c++) palettes[c] = Palette(format.codebook + 16 * c);
        const auto whole_step = [&](size_t chain) RSLM_LAMBDA {
            const Ints n = from(g);
            RSLM_UNROLL
            for (size_t c = 0; c < kComponents; c++)
                body(chain + c, c * groups + g, palettes[c].pick(n), all);
            g += kLanes;
        };
        const size_t last_start = (kComponents - 1) * groups;
        while (last_start + g + kSteps * kLanes <= d) {
            RSLM_UNROLL
            for (size_t step = 0; step < kSteps; step++) whole_step(step * kComponents);
        }
        while (last_start + g + kLanes <= d) whole_step(0);
        for (; g < groups; g += kLanes) {
            const Ints n = from(g);
            RSLM_UNROLL
            for (size_t c = 0; c < kComponents; c++) {
                const size_t at = c * groups + g;
                body(c, at, palettes[c].pick(n), first_lanes(smaller<ptrdiff_t>(groups - g, d - at)));
            }
        }
    });
}

void decode(const Format& format, Nibbles nibbles, float wb, const float* base, float wu, float* out) {
    for_each_register(format, nibbles, [&](size_t, size_t at, Floats u, Ints valid) RSLM_LAMBDA {
        store(out + at, valid != 0 ? wb * load<Floats>(base + at) + wu * u : load<Floats>(out + at));
    });
}

float dot(const Format& format, Nibbles nibbles, const float* q) {
    Floats sums[4] = {};
    for_each_register(format, nibbles, [&](size_t chain, size_t at, Floats u, Ints valid) RSLM_LAMBDA {
        sums[chain] = mul_add(Floats(Ints(u) & valid), load<Floats>(q + at), sums[chain]);
    });
    return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

float distance(const Format& format, Nibbles nibbles, const float* q, float wb, const float* base, float wu) {
    Floats sums[4] = {};
    for_each_register(format, nibbles, [&](size_t chain, size_t at, Floats u, Ints valid) RSLM_LAMBDA {
        const Floats offset = mul_add(splat(-wb), load<Floats>(base + at), load<Floats>(q + at));
        const Floats error = Floats(Ints(mul_add(splat(-wu), u, offset)) & valid);
        sums[chain] = mul_add(error, error, sums[chain]);
    });
    return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

}  // namespace
}  // namespace rslm
