// The product of a matrix of bytes and a vector, in integers, so that every level gives the same bits.
#pragma once

#include "kernels/arithmetic.h"

namespace rslm {
namespace {

constexpr float kLowDigit = 512;  // with the 15 bits of the high one, all that a float holds
constexpr size_t kMatrixPrefetchBytes = 2048;

/// `digits` holds kDigits arrays, `stride` words apart, of two 16-bit numbers for each pair of columns. Calls
/// `write(row, sums)` with a register of sums for each array.
template <size_t kDigits, class Write>
RSLM_INLINE void multiply_digits(const ByteMatrix& matrix, const int32_t* digits, size_t stride,
                                 Write write) {
    constexpr size_t kParts = kMatrixRows / kLanes;
    const size_t pairs = matrix.pairs;
    const int8_t* entries = matrix.entries;
    for (size_t row = 0; row < matrix.rows; row += kMatrixRows) {
        Ints sums[kParts][kDigits] = {};
        _Pragma("GCC unroll 2") for (size_t pair = 0; pair < pairs; pair++, entries += 2 * kMatrixRows) {
            __builtin_prefetch(entries + kMatrixPrefetchBytes, 0, kIntoL2);
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++) {
                const Halves factors = load_signed_bytes(entries + 2 * kLanes * part);
                RSLM_UNROLL
                for (size_t digit = 0; digit < kDigits; digit++) {
                    const Halves both = Halves(splat_int(digits[digit * stride + pair]));
                    sums[part][digit] = dot2(sums[part][digit], factors, both);
                }
            }
        }
        RSLM_UNROLL
        for (size_t part = 0; part < kParts; part++) write(row + part * kLanes, sums[part]);
    }
}

/// Writes the high digits of `x`, and the low ones unless `low` is null. Returns the step of the high ones.
RSLM_INLINE float round_to_digits(const ByteMatrix& matrix, const float* x, int32_t* high, int32_t* low) {
    const size_t pairs = matrix.pairs;
    const float step = larger(peak(matrix.columns, x), 1e-30f) / matrix.largest_digit, gain = 1 / step;
    const auto join = [](Ints a, Ints b) RSLM_LAMBDA { return (a & 0xffff) | Ints(Words(b) << 16); };
    for (size_t i = 0; i < pairs; i += kLanes) {
        const Floats a = load<Floats>(x + i) * gain, b = load<Floats>(x + pairs + i) * gain;
        const Ints high_a = rounded(a), high_b = rounded(b);
        store(high + i, join(high_a, high_b));
        if (low)
            store(low + i, join(rounded((a - to_floats(high_a)) * kLowDigit),
                                rounded((b - to_floats(high_b)) * kLowDigit)));
    }
    return step;
}

void multiply(const ByteMatrix& matrix, const float* x, float* out, int32_t* digits) {
    const size_t stride = (matrix.pairs + 15) / 16 * 16;
    const float step = round_to_digits(matrix, x, digits, digits + stride);
    multiply_digits<2>(matrix, digits, stride, [&](size_t row, const Ints* sums) RSLM_LAMBDA {
        store(out + row, (to_floats(sums[0]) + to_floats(sums[1]) * (1 / kLowDigit)) * step);
    });
}

template <size_t kCount>
RSLM_INLINE void multiply_some(const ByteMatrix& matrix, const float* const* x, float* const* out,
                               int32_t* digits) {
    const size_t stride = (matrix.pairs + 15) / 16 * 16;
    float steps[kCount];
    for (size_t i = 0; i < kCount; i++)
        steps[i] = round_to_digits(matrix, x[i], digits + i * stride, nullptr);
    multiply_digits<kCount>(matrix, digits, stride, [&](size_t row, const Ints* sums) RSLM_LAMBDA {
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++) store(out[i] + row, to_floats(sums[i]) * steps[i]);
    });
}

void multiply_roughly(const ByteMatrix& matrix, size_t count, const float* const* x, float* const* out,
                      int32_t* digits) {
    if (count == kMatrixBatch) return multiply_some<kMatrixBatch>(matrix, x, out, digits);
    for (size_t i = 0; i < count; i++) multiply_some<1>(matrix, x + i, out + i, digits);
}

}  // namespace
}  // namespace rslm
