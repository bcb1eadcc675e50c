// The product of a matrix of bytes and a vector, in integers, so that every level gives the same bits.
//
// The vector is rounded to one or two *digits* a coordinate, each of up to 16 bits. A *plane* is an array
// with a word for each step of the matrix.
#pragma once

#include "kernels/arithmetic.h"

namespace rslm {
namespace {

#ifdef RSLM_BYTE_PRODUCTS

// A plane holds one byte of a digit, offset to be unsigned, for four columns.
constexpr MatrixShape kMatrixShape{32, 4};

constexpr size_t planes_of(size_t bytes) {
    return bytes;
}

template <size_t kBytes>
RSLM_INLINE void store_digits(const Ints* digits, int32_t* to, size_t stride) {
    const auto offset = [&](size_t i) RSLM_LAMBDA { return Words(digits[i] + (1 << (8 * kBytes - 1))); };
    const Words even = offset(0) | offset(2) << 16, odd = offset(1) | offset(3) << 16;
    store(to, (even & 0x00ff00ff) | (odd << 8 & 0xff00ff00));
    if (kBytes == 2) store(to + stride, (even >> 8 & 0x00ff00ff) | (odd & 0xff00ff00));
}

RSLM_INLINE Bytes load_entries(const int8_t* entries) {
    return load<Bytes>(entries);
}

RSLM_INLINE Ints add_products(Ints sum, Bytes entries, int32_t digits) {
    return dot4(sum, Bytes(splat_int(digits)), entries);
}

// The parts may wrap around, though their total fits.
template <size_t kBytes>
RSLM_INLINE Floats digit_sum(const Ints* sums, const int32_t* row_sums) {
    const Words high = kBytes == 2 ? Words(sums[kBytes - 1]) << 8 : Words{};
    return to_floats(Ints(Words(sums[0]) + high - (load<Words>(row_sums) << (8 * kBytes - 1))));
}

#else

// A plane holds a digit for two columns.
constexpr MatrixShape kMatrixShape{16, 2};

constexpr size_t planes_of(size_t /*bytes*/) {
    return 1;
}

template <size_t kBytes>
RSLM_INLINE void store_digits(const Ints* digits, int32_t* to, size_t /*stride*/) {
    store(to, (digits[0] & 0xffff) | Ints(Words(digits[1]) << 16));
}

RSLM_INLINE Halves load_entries(const int8_t* entries) {
    return load_signed_bytes(entries);
}

RSLM_INLINE Ints add_products(Ints sum, Halves entries, int32_t digits) {
    return dot2(sum, entries, Halves(splat_int(digits)));
}

template <size_t kBytes>
RSLM_INLINE Floats digit_sum(const Ints* sums, const int32_t* /*row_sums*/) {
    return to_floats(sums[0]);
}

#endif

constexpr size_t kHighPlanes = planes_of(2);

size_t plane_stride(const ByteMatrix& matrix) {
    return (matrix.steps + 15) / 16 * 16;
}

/// Calls `write(row, sums)` with a register of sums for each plane.
template <size_t kPlanes, class Write>
RSLM_INLINE void multiply_planes(const ByteMatrix& matrix, const int32_t* planes, Write write) {
    constexpr size_t kParts = kMatrixShape.rows / kLanes, kPartBytes = kMatrixShape.columns * kLanes;
    const size_t steps = matrix.steps, stride = plane_stride(matrix);
    const int8_t* entries = matrix.entries;
    for (size_t row = 0; row < matrix.rows; row += kMatrixShape.rows) {
        Ints sums[kParts][kPlanes] = {};
        _Pragma("GCC unroll 2") for (size_t step = 0; step < steps; step++) {
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++, entries += kPartBytes) {
                if (part * kPartBytes % 64 == 0) __builtin_prefetch(entries + kLeadBytes, 0, kIntoL2);
                const auto factors = load_entries(entries);
                RSLM_UNROLL
                for (size_t plane = 0; plane < kPlanes; plane++)
                    sums[part][plane] =
                        add_products(sums[part][plane], factors, planes[plane * stride + step]);
            }
        }
        RSLM_UNROLL
        for (size_t part = 0; part < kParts; part++) write(row + part * kLanes, sums[part]);
    }
}

/// How many steps of a low digit of this many bytes make one of the high digit. 512 leaves nothing of a
/// float.
constexpr float low_steps(size_t bytes) {
    return bytes == 2 ? 512 : 128;
}

/// Writes the planes of the high digits, then those of any low ones. Returns the step of the high ones.
template <size_t kLowBytes>
RSLM_INLINE float round_to_digits(const ByteMatrix& matrix, const float* x, int32_t* planes) {
    const size_t steps = matrix.steps, stride = plane_stride(matrix);
    const float step = larger(peak(matrix.columns, x), 1e-30f) / matrix.largest_digit, gain = 1 / step;
    for (size_t i = 0; i < steps; i += kLanes) {
        Ints high[kMatrixShape.columns], low[kMatrixShape.columns];
        RSLM_UNROLL
        for (size_t column = 0; column < kMatrixShape.columns; column++) {
            const Floats scaled = load<Floats>(x + column * steps + i) * gain;
            high[column] = rounded(scaled);
            low[column] = rounded((scaled - to_floats(high[column])) * low_steps(kLowBytes));
        }
        store_digits<2>(high, planes + i, stride);
        if constexpr (kLowBytes > 0) store_digits<kLowBytes>(low, planes + kHighPlanes * stride + i, stride);
    }
    return step;
}

template <size_t kLowBytes>
RSLM_INLINE void multiply_finely(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    const float step = round_to_digits<kLowBytes>(matrix, x, digits);
    multiply_planes<kHighPlanes + planes_of(kLowBytes)>(
        matrix, digits, [&](size_t row, const Ints* sums) RSLM_LAMBDA {
            const Floats low = digit_sum<kLowBytes>(sums + kHighPlanes, matrix.row_sums + row);
            store(out + row,
                  (digit_sum<2>(sums, matrix.row_sums + row) + low * (1 / low_steps(kLowBytes))) * step);
        });
}

void multiply(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    multiply_finely<2>(matrix, x, out, digits);
}

void multiply_query(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    multiply_finely<1>(matrix, x, out, digits);
}

template <size_t kCount>
RSLM_INLINE void multiply_some(const ByteMatrix& matrix, const float* const* x, float* const* out,
                               int32_t* digits) {
    float steps[kCount];
    for (size_t i = 0; i < kCount; i++)
        steps[i] = round_to_digits<0>(matrix, x[i], digits + i * kHighPlanes * plane_stride(matrix));
    multiply_planes<kCount * kHighPlanes>(matrix, digits, [&](size_t row, const Ints* sums) RSLM_LAMBDA {
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++)
            store(out[i] + row, digit_sum<2>(sums + i * kHighPlanes, matrix.row_sums + row) * steps[i]);
    });
}

void multiply_roughly(const ByteMatrix& matrix, size_t count, const float* const* x, float* const* out,
                      int32_t* digits) {
    if (count == kMatrixBatch) return multiply_some<kMatrixBatch>(matrix, x, out, digits);
    for (size_t i = 0; i < count; i++) multiply_some<1>(matrix, x + i, out + i, digits);
}

constexpr int kCoarseDigit = 31;

#if defined(__AVX2__) && RSLM_VECTOR_BYTES == 32

// Digits are offset to be unsigned bytes. Four of their products then fit 16 bits, a row to each lane.
void multiply_coarsely(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    const size_t steps = matrix.steps;
    const float step = larger(peak(matrix.columns, x), 1e-30f) / kCoarseDigit, gain = 1 / step;
    for (size_t i = 0; i < steps; i += kLanes) {
        const Ints pair = (rounded(load<Floats>(x + i) * gain) + kCoarseDigit) |
                          (rounded(load<Floats>(x + steps + i) * gain) + kCoarseDigit) << 8;
        store(digits + i, pair | pair << 16);
    }
    const int8_t* entries = matrix.entries;
    for (size_t row = 0; row < matrix.rows; row += 16) {
        Ints even = {}, odd = {};
        const auto product = [&](size_t at) RSLM_LAMBDA {
            return _mm256_maddubs_epi16(__m256i(splat_int(digits[at])), load<__m256i>(entries + 32 * at));
        };
        const auto add = [&](__m256i sums) RSLM_LAMBDA {
            even = dot2(even, Halves(sums), Halves(splat_int(1)));
            odd += Ints(sums) >> 16;
        };
        _Pragma("GCC unroll 2") for (size_t at = 0; at + 2 <= steps; at += 2) {
            __builtin_prefetch(entries + 32 * at + kLeadBytes, 0, kIntoL2);
            add(_mm256_add_epi16(product(at), product(at + 1)));
        }
        if (steps % 2 != 0) add(product(steps - 1));
        entries += 32 * steps;
        const __m256i low = _mm256_unpacklo_epi32(__m256i(even), __m256i(odd)),
                      high = _mm256_unpackhi_epi32(__m256i(even), __m256i(odd));
        const Ints parts[2] = {Ints(_mm256_permute2x128_si256(low, high, 0x20)),
                               Ints(_mm256_permute2x128_si256(low, high, 0x31))};
        for (size_t i = 0; i < 2; i++) {
            const Ints offsets = kCoarseDigit * load<Ints>(matrix.row_sums + row + i * kLanes);
            store(out + row + i * kLanes, to_floats(parts[i] - offsets) * step);
        }
    }
}

#else

void multiply_coarsely(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    ByteMatrix coarse = matrix;
    coarse.largest_digit = kCoarseDigit;
    multiply_some<1>(coarse, &x, &out, digits);
}

#endif

}  // namespace
}  // namespace rslm
