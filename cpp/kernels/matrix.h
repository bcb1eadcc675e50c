// The product of a matrix of bytes and a vector, in integers, so that every level gives the same bits.
#pragma once

#include "kernels/arithmetic.h"

namespace rslm {
namespace {

constexpr float kLowDigit = 512;  // with the 15 bits of the high one, all that a float holds

/// `digits` holds, for each pair of columns, kDigits words of two 16-bit numbers, `stride` words apart.
template <size_t kDigits>
RSLM_INLINE void multiply_digits(const ByteMatrix& matrix, const int32_t* digits, size_t stride, float step,
                                 float* out) {
    constexpr size_t kParts = kMatrixRows / kLanes;
    const size_t pairs = matrix.pairs;
    const int8_t* entries = matrix.entries;
    for (size_t row = 0; row < matrix.rows; row += kMatrixRows) {
        Ints sums[kDigits][kParts] = {};
        _Pragma("GCC unroll 2") for (size_t pair = 0; pair < pairs; pair++, entries += 2 * kMatrixRows) {
            RSLM_UNROLL
            for (size_t part = 0; part < kParts; part++) {
                const Halves factors = load_signed_bytes(entries + 2 * kLanes * part);
                RSLM_UNROLL
                for (size_t digit = 0; digit < kDigits; digit++) {
                    const Halves both = Halves(splat_int(digits[digit * stride + pair]));
                    sums[digit][part] = dot2(sums[digit][part], factors, both);
                }
            }
        }
        RSLM_UNROLL
        for (size_t part = 0; part < kParts; part++) {
            Floats sum = to_floats(sums[0][part]);
            if constexpr (kDigits == 2) sum += to_floats(sums[1][part]) * (1 / kLowDigit);
            store(out + row + part * kLanes, sum * step);
        }
    }
}

void multiply(const ByteMatrix& matrix, const float* x, bool precise, float* out, int32_t* digits) {
    const size_t pairs = matrix.pairs, stride = (pairs + 15) / 16 * 16;
    const float step = larger(peak(matrix.columns, x), 1e-30f) / matrix.largest_digit, gain = 1 / step;
    const auto join = [](Ints a, Ints b) RSLM_LAMBDA { return (a & 0xffff) | Ints(Words(b) << 16); };
    for (size_t i = 0; i < pairs; i += kLanes) {
        const Floats a = load<Floats>(x + i) * gain, b = load<Floats>(x + pairs + i) * gain;
        const Ints high_a = rounded(a), high_b = rounded(b);
        store(digits + i, join(high_a, high_b));
        store(digits + stride + i, join(rounded((a - to_floats(high_a)) * kLowDigit),
                                        rounded((b - to_floats(high_b)) * kLowDigit)));
    }
    if (precise) return multiply_digits<2>(matrix, digits, stride, step, out);
    multiply_digits<1>(matrix, digits, stride, step, out);
}

}  // namespace
}  // namespace rslm
