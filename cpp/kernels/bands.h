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

void band_values(const Band& band, const uint8_t* indices, float* u) {
    const size_t groups = band.groups;
    if (!band.width.codebook) {
        for (size_t g = 0; g < groups; g += kLanes)
            store(u + g, (to_floats(load_bytes(indices + g)) - kByteMiddle) * kByteStep * band.gain);
        return;
    }
    for (size_t c = 0; c < band.width.axes; c++) {
        float values[16];
        for (size_t i = 0; i < 16; i++) values[i] = band.width.codebook[16 * c + i] * band.gain;
        for (size_t g = 0; g < groups; g += kLanes)
            store(u + c * groups + g, pick_floats(values, load_bytes(indices + g)));
    }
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
                for (size_t c = 1; c < axes.value; c++) product += q[c * groups + g] * points[c][part];
                store(products + part * kLanes, product);
            }
        }
    });
}

// A lane takes a code. Its words lie far apart, so a stretch of them is fetched first, with plain moves.
void sum_products(const Format& format, const float* products, CodeView* codes, size_t count) {
    constexpr size_t kStretch = 32;
    const size_t bytes = format.index_bytes, stride = codes->nibbles.stride,
                 apart = codes->nibbles.byte_stride;
    for (size_t first = 0; first < count; first += kLanes) {
        const size_t lanes = smaller(kLanes, count - first);
        Floats sums[4] = {};
        for (size_t done = 0; done < bytes; done += 4 * kStretch) {
            const size_t left = smaller(bytes - done, 4 * kStretch), words = (left + 3) / 4;
            uint32_t fetched[kStretch][kLanes];
            for (size_t w = 0; w < words && lanes < kLanes; w++) store(fetched[w], Ints{});
            for (size_t lane = 0; lane < lanes; lane++) {
                const uint8_t* at = codes[first + lane].nibbles.data + done / 4 * stride;
                for (size_t w = 0; w < words; w++, at += stride) {
                    // The scales follow the last byte, so the last word can be read whole.
                    uint32_t word = apart == 1 ? load<uint32_t>(at)
                                               : at[0] | at[apart] << 8 | at[2 * apart] << 16 |
                                                     uint32_t{at[3 * apart]} << 24;
                    asm("" : "+r"(word));
                    fetched[w][lane] = word;
                }
            }
            for (size_t w = 0; w < words; w++) {
                const Ints word = load<Ints>(fetched[w]);
                const float* entries = products + 32 * (done + 4 * w);
                RSLM_UNROLL
                for (size_t i = 0; i < 4; i++, entries += 32) {
                    if (4 * w + i < left)
                        sums[i] += pick_floats(entries, word >> 8 * i) +
                                   pick_floats(entries + 16, word >> (8 * i + 4));
                }
            }
        }
        const Floats dots = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        for (size_t lane = 0; lane < lanes; lane++) codes[first + lane].dot = dots[lane];
    }
}

// Each nibble's entries start from zero, so those of a small range are small. The step is then made coarser,
// within reason, until a word's entries fit a byte.
void round_finally(const Format& format, const float* products, QueryTable& table) {
    constexpr float kMostCoarsening = 4, kByteLessRounding = 250;
    constexpr size_t kMostLightWords = 256;  // whose sum fits 16 bits
    const size_t groups = format.groups;
    const auto peak_of = [&](size_t g) RSLM_LAMBDA {
        Floats most = {};
        for (size_t i = 0; i < 16; i += kLanes)
            most = larger(magnitude(load<Floats>(products + 16 * g + i)), most);
        return largest_of(most);
    };
    float highest = kTinyPeak, heaviest = 0, total = 0;
    for (size_t first = 0; first < groups; first += 8) {
        float word = 0;
        for (size_t g = first; g < smaller(groups, first + 8); g++) {
            const float most = peak_of(g);
            store(table.entries + 16 * slot_of(g), most);
            highest = larger(most, highest);
            word += most;
        }
        heaviest = larger(word, heaviest);
        total += word;
    }
    const float finest = highest / 63, for_words = larger(2 * heaviest / kByteLessRounding, finest);
    table.light = for_words <= kMostCoarsening * finest && format.words <= kMostLightWords;
    const float step = table.light ? for_words : finest, gain = 1 / step;
    for (size_t g = 0; g < groups; g++) {
        int8_t* entries = table.entries + 16 * slot_of(g);
        const float most = load<float>(entries);
        RSLM_UNROLL
        for (size_t i = 0; i < 16; i += kLanes)
            store_bytes(entries + i, rounded((load<Floats>(products + 16 * g + i) + most) * gain));
    }
    for (size_t g = groups; g < 8 * format.words; g++) std::memset(table.entries + 16 * slot_of(g), 0, 16);
    table.step = step / tables::kGrid;
    table.bias = -total / tables::kGrid;
    table.margin = 0;
}

void round_products(const Format& format, const float* products, bool final, QueryTable& table) {
    if (final) return round_finally(format, products, table);
    const size_t groups = format.groups;
    const float step = larger(peak(16 * groups, products), kTinyPeak) / kEntryPeak, gain = 1 / step;
    int8_t* const entries = table.entries;
    for (size_t g = 0; g < groups; g++) {
        const Floats dither = splat(kDither.values[g % kDitherPeriod]);
        RSLM_UNROLL
        for (size_t i = 0; i < 16; i += kLanes) {
            const Ints entry = rounded(load<Floats>(products + 16 * g + i) * gain + dither);
            store_bytes(entries + 16 * slot_of(g) + i, entry + kEntryOffset);
        }
    }
    finish_table(format, step, table);
}

}  // namespace
}  // namespace rslm
