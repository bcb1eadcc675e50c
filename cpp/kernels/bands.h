// B codes: choosing their nibbles, and a query's products with what each nibble can stand for.
#pragma once

#include "kernels/query_tables.h"

namespace rslm {
namespace {

/// Calls `body` with the axes of one of the band's groups as a constant.
template <class Body>
RSLM_INLINE void with_axes(const Band& band, Body body) {
    if (band.width.axes == 1) return body(Constant<1>());
    if (band.width.axes == 2) return body(Constant<2>());
    if (band.width.axes == 3) return body(Constant<3>());
    if (band.width.axes == 4) return body(Constant<4>());
    body(Constant<8>());
}

void quantize_band(const Band& band, const float* z, float gain, uint8_t* indices) {
    int8_t* const out = reinterpret_cast<int8_t*>(indices);
    const size_t groups = band.groups;
    const int8_t* codebook = band.width.codebook;
    if (!codebook) {
        for (size_t g = 0; g < groups; g += kLanes) {
            const Floats level = load<Floats>(z + g) * (gain / kByteStep) + kByteMiddle;
            store_bytes(out + g, rounded(smaller(larger(level, splat(0)), splat(255))));
        }
        return;
    }
    with_axes(band, [&](auto axes) RSLM_LAMBDA {
        constexpr size_t kAxes = axes.value;
        float points[16][kAxes], halved_squares[16] = {};
        for (size_t i = 0; i < 16; i++) {
            for (size_t c = 0; c < kAxes; c++) {
                points[i][c] = codebook[16 * c + i];
                halved_squares[i] += 0.5f * points[i][c] * points[i][c];
            }
        }
        for (size_t g = 0; g < groups; g += kLanes) {
            Floats group[kAxes], best = splat(-__builtin_inff());
            for (size_t c = 0; c < kAxes; c++) group[c] = load<Floats>(z + c * groups + g) * gain;
            Ints index = {};
            for (int i = 0; i < 16; i++) {
                Floats merit = splat(-halved_squares[i]);
                for (size_t c = 0; c < kAxes; c++) merit += group[c] * points[i][c];
                index = merit > best ? splat_int(i) : index;
                best = larger(merit, best);
            }
            store_bytes(out + g, index);
        }
    });
}

void band_products(const Band& band, const float* q, float* products) {
    constexpr size_t kParts = 16 / kLanes;
    const size_t groups = band.groups;
    if (!band.width.codebook) {
        for (size_t g = 0; g < groups; g++, products += 32) {
            for (size_t i = 0; i < 16; i += kLanes) {
                const Floats low =
                    (to_floats(lane_numbers()) + (float(i) - 7.5f)) * (kByteStep * band.gain * q[g]);
                store(products + i, low);
                store(products + 16 + i, 16 * low);
            }
        }
        return;
    }
    with_axes(band, [&](auto axes) RSLM_LAMBDA {
        Floats points[axes.value][kParts];
        for (size_t c = 0; c < axes.value; c++) {
            for (size_t part = 0; part < kParts; part++) {
                const auto* entries = reinterpret_cast<const uint8_t*>(band.width.codebook) + 16 * c;
                points[c][part] = to_floats((load_bytes(entries + part * kLanes) ^ 128) - 128) * band.gain;
            }
        }
        for (size_t g = 0; g < groups; g++, products += 16) {
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++) {
                Floats product = q[g] * points[0][part];
                for (size_t c = 1; c < axes.value; c++)
                    product = mul_add(splat(q[c * groups + g]), points[c][part], product);
                store(products + part * kLanes, product);
            }
        }
    });
}

void round_products(const Format& format, const float* products, QueryTable& table) {
    const size_t groups = format.groups;
    const float step = larger(peak(16 * groups, products), kTinyPeak) / kEntryPeak, gain = 1 / step;
    int8_t* const entries = table.entries;
    for (size_t g = 0; g < groups; g++) {
        const Floats dither = splat(kDither.values[g % kDitherPeriod]);
        RSLM_UNROLL
        for (size_t i = 0; i < 16; i += kLanes) {
            const Ints entry = rounded(mul_add(load<Floats>(products + 16 * g + i), splat(gain), dither));
            store_bytes(entries + 16 * slot_of(g) + i, entry + kEntryOffset);
        }
    }
    finish_table(format, step, table);
}

float dot_bytes(size_t d, const uint8_t* bytes, const float* q) {
    Floats sums[4] = {};
    size_t i = 0;
    const auto add = [&](Floats& sum) RSLM_LAMBDA {
        sum = mul_add(to_floats(load_bytes(bytes + i)) - kByteMiddle, load<Floats>(q + i), sum);
        i += kLanes;
    };
    while (i + 4 * kLanes <= d) {
        RSLM_UNROLL
        for (Floats& sum : sums) add(sum);
    }
    while (i + kLanes <= d) add(sums[0]);
    float rest = 0;
    for (; i < d; i++) rest += (bytes[i] - kByteMiddle) * q[i];
    return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3])) + rest;
}

}  // namespace
}  // namespace rslm
