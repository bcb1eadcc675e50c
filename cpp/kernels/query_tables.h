// Rounds a query to the bytes that a scan sums, and bounds the error of doing so.
//
// Rounding errors are independent, thanks to the dither, so the error of a sum is close to
// normal. A margin of 4 deviations on each of two scores misorders them about once in 10^8 near ties.
#pragma once

#include "kernels/coding.h"
#include "kernels/dither.h"

namespace rslm {
namespace {

constexpr float kCodeDeviations = 4;
constexpr float kCentroidDeviations = 5;  // a wrong list would outlive the query: it is stored by `add`
// Of the error of rounding with a dither that is subtracted afterwards, and with one that cannot be.
constexpr float kEntryDeviation = 0.2887f, kFactorDeviation = 0.4083f;
constexpr float kTinyPeak = 1e-30f;  // keeps the reciprocal of a step finite

constexpr bool kWordWise = kNibbleUnit == 4;
#ifdef RSLM_FOUR_TABLES
constexpr bool kFourTables = true;
#else
constexpr bool kFourTables = false;
#endif
// A scan that reads one table at a time adds two entries in 8 bits, so its entries are 7 bits and unsigned.
constexpr float kEntryPeak = kFourTables ? 127 : 63;
constexpr int kEntryOffset = kFourTables ? 0 : 63;

/// Where the table of nibble `g` lies. Four at a time are those of a word's low nibbles, or of its high ones.
constexpr size_t slot_of(size_t g) {
    return kFourTables ? (g & ~size_t{7}) + (g & 1) * 4 + (g & 7) / 2 : g;
}

/// Word-wise scans multiply single coordinates; everything else looks up 16 products for each nibble.
bool multiplies(const Format& format) {
    return kWordWise && format.components == 1;
}

size_t table_bytes(const Format& format) {
    return multiplies(format) ? 8 * format.words + 128 : 16 * 8 * format.words;
}

/// Rounds `q` to signed bytes, to be multiplied with values that are offset by 128. Returns the step.
float round_query(size_t d, const float* q, float most, QueryTable& table) {
    const float step = larger(peak(d, q), kTinyPeak) / most, gain = 1 / step;
    Floats sum = {};
    for (size_t i = 0; i < (d + 7) / 8 * 8; i += kLanes) {
        const Ints entries = rounded(
            mul_add(load<Floats>(q + i), splat(gain), load<Floats>(kDither.values + i % kDitherPeriod)));
        store_bytes(table.entries + i, entries);
        sum += to_floats(entries);
    }
    table.light = false;
    table.step = step;
    table.bias = -128 * step * sum_of(sum);
    return step;
}

void byte_table(size_t d, const float* q, float longest, QueryTable& table) {
    const float query_error = round_query(d, q, kSignedPeak, table) * longest;
    // The norm is widened for queries so short that their squares underflow.
    const float norm = larger(__builtin_sqrtf(inner(d, q, q)), 1e-17f);
    table.margin = kCentroidDeviations * kFactorDeviation *
                   float(__builtin_sqrt(double(query_error) * query_error + double(norm) * norm));
}

void multiplier_table(const Format& format, const float* q, QueryTable& table) {
    const float step = round_query(format.d, q, kSignedPeak, table);
    for (size_t w = 0; w < format.words; w++) {  // bytes 0 1 2 3 4 5 6 7 become 0 2 4 6 1 3 5 7
        uint64_t x = load<uint64_t>(table.entries + 8 * w);
        uint64_t moved = (x ^ x >> 8) & 0x0000ff000000ff00;
        x ^= moved ^ moved << 8;
        moved = (x ^ x >> 16) & 0x00000000ffff0000;
        store(table.entries + 8 * w, x ^ moved ^ moved << 16);
    }
    table.step /= tables::kGrid;
    table.bias /= tables::kGrid;
    table.margin = kCodeDeviations * kFactorDeviation * step * __builtin_sqrtf(float(format.d));
}

/// A bound on the product of any group of `q` with any codebook entry.
template <size_t kComponents>
RSLM_INLINE float largest_product(const Format& format, const float* q) {
    const float most = larger(peak(format.d, q), kTinyPeak), gain = 1 / most;
    if constexpr (kComponents == 1) return most * format.codebook[15];
    constexpr float kLongestPoint = kComponents == 4 ? 79.2f : 92.5f;  // in grid units
    Floats longest = splat(1);
    for (size_t g = 0; g < format.groups; g += kLanes) {
        Floats squared = {};
        for (size_t c = 0; c < kComponents; c++) {
            const Floats x = load<Floats>(q + c * format.groups + g) * gain;
            squared = mul_add(x, x, squared);
        }
        longest = larger(longest, Floats(Ints(squared) & first_lanes(format.groups - g)));
    }
    return most * __builtin_sqrtf(largest_of(longest)) * kLongestPoint;
}

/// For a table whose entries for the format's groups are written, in units of `step`.
void finish_table(const Format& format, float step, QueryTable& table) {
    const size_t groups = format.groups;
    Floats dithers = {};
    for (size_t g = groups / kDitherPeriod * kDitherPeriod; g < groups; g += kLanes) {
        dithers += Floats(load<Ints>(kDither.values + g % kDitherPeriod) & first_lanes(groups - g));
    }
    for (size_t g = groups; g < 8 * format.words; g++) std::memset(table.entries + 16 * slot_of(g), 0, 16);
    table.light = false;
    table.step = step / tables::kGrid;
    table.bias = -table.step * (float(kEntryOffset * groups) + sum_of(dithers));
    table.margin = kCodeDeviations * kEntryDeviation * table.step * __builtin_sqrtf(float(groups));
}

template <size_t kComponents>
RSLM_INLINE void product_table(const Format& format, const float* q, QueryTable& table) {
    constexpr size_t kParts = 16 / kLanes;
    const size_t groups = format.groups;
    const float step = largest_product<kComponents>(format, q) / kEntryPeak, gain = 1 / step;
    int8_t* const entries = table.entries;
    const auto fill = [&](const int8_t* codebook, size_t begin, size_t end) RSLM_LAMBDA {
        Floats points[kComponents][kParts];
        for (size_t c = 0; c < kComponents; c++) {
            for (size_t i = 0; i < 16; i++) points[c][i / kLanes][i % kLanes] = codebook[16 * c + i] * gain;
        }
        for (size_t g = begin; g < end; g++) {
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++) {
                Floats product = splat(kDither.values[g % kDitherPeriod]);
                for (size_t c = 0; c < kComponents; c++) {
                    product = mul_add(splat(q[c * groups + g]), points[c][part], product);
                }
                store_bytes(entries + 16 * slot_of(g) + part * kLanes, rounded(product) + kEntryOffset);
            }
        }
    };
    if (kComponents == 1) fill(tables::kCodebook3, 0, format.head);
    fill(format.codebook, format.head, groups);
    finish_table(format, step, table);
}

void code_table(const Format& format, const float* q, QueryTable& table) {
    if (multiplies(format)) return multiplier_table(format, q, table);
    with_components(format,
                    [&](auto components) RSLM_LAMBDA { product_table<components.value>(format, q, table); });
}

}  // namespace
}  // namespace rslm
