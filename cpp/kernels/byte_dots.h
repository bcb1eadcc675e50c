// A query's inner products with codes of a byte a coordinate.
//
// The query is split into three signed bytes for each coordinate, so that no code is converted to floats.
#pragma once

#include "kernels/arithmetic.h"

namespace rslm {
namespace {

constexpr size_t kQueryDigits = 3;
constexpr float kDigitBase = 2 * kSignedPeak - 2;

/// Calls `body(at, known)` for the registers of `d` bytes. The last one ends at `d`, and its first `known`
/// bytes have been seen before.
template <class Body>
RSLM_INLINE void for_each_byte_register(size_t d, Body body) {
    size_t at = 0;
    for (; at + kVectorBytes <= d; at += kVectorBytes) body(at, 0);
    if (at < d) body(at > 0 ? d - kVectorBytes : 0, at > 0 ? at + kVectorBytes - d : 0);
}

/// `digits` starts with a register for each digit that takes 128 from every byte. Then come the digits
/// themselves.
void query_digits(size_t d, const float* q, QueryDigits& out) {
    const float step = larger(peak(d, q), 1e-30f) / kSignedPeak, gain = 1 / step;
    int8_t* to = out.digits + kQueryDigits * kVectorBytes;
    Floats sum = {};
    for_each_byte_register(d, [&](size_t at, size_t known) RSLM_LAMBDA {
        RSLM_UNROLL
        for (size_t i = 0; i < kVectorBytes; i += kLanes) {
            Floats rest = at + i < d ? load<Floats>(q + at + i) * gain : Floats{};
            if (known > 0) rest = Floats(Ints(rest) & ~first_lanes(ptrdiff_t(known) - ptrdiff_t(i)));
            sum += rest;
            RSLM_UNROLL
            for (size_t digit = 0; digit < kQueryDigits; digit++) {
                const Ints whole = rounded(rest);
                store_bytes(to + digit * kVectorBytes + i, whole);
                rest = (rest - to_floats(whole)) * kDigitBase;
            }
        }
        to += kQueryDigits * kVectorBytes;
    });
    Ints offsets[kQueryDigits] = {};
    for (const int8_t* from = out.digits + kQueryDigits * kVectorBytes; from < to;) {
        RSLM_UNROLL
        for (size_t digit = 0; digit < kQueryDigits; digit++, from += kVectorBytes)
            offsets[digit] = dot4(offsets[digit], Bytes{} + 128, load<Bytes>(from));
    }
    for (size_t digit = 0; digit < kQueryDigits; digit++)
        store(out.digits + digit * kVectorBytes, -offsets[digit]);
    out.step = step;
    out.bias = (128 - kByteMiddle) * sum_of(sum) * step;
}

float dot_bytes(size_t d, const uint8_t* bytes, const QueryDigits& q) {
    uint8_t short_code[kVectorBytes];
    if (d < kVectorBytes) {
        store(short_code, Bytes{});
        bytes = static_cast<const uint8_t*>(std::memcpy(short_code, bytes, d));
    }
    const int8_t* digits = q.digits;
    Ints sums[kQueryDigits];
    RSLM_UNROLL
    for (size_t digit = 0; digit < kQueryDigits; digit++, digits += kVectorBytes)
        sums[digit] = load<Ints>(digits);
    for_each_byte_register(d, [&](size_t at, size_t) RSLM_LAMBDA {
        const Bytes x = load<Bytes>(bytes + at);
        RSLM_UNROLL
        for (size_t digit = 0; digit < kQueryDigits; digit++, digits += kVectorBytes)
            sums[digit] = dot4(sums[digit], x, load<Bytes>(digits));
    });
    const Floats down = splat(1 / kDigitBase);
    const Floats total =
        mul_add(mul_add(to_floats(sums[2]), down, to_floats(sums[1])), down, to_floats(sums[0]));
    return sum_of(total) * q.step + q.bias;
}

}  // namespace
}  // namespace rslm
