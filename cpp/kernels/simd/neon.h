// AArch64 NEON primitives, with no optional extension. simd/scalar.h says what each does.
#pragma once

#include <arm_neon.h>

#define RSLM_VECTOR_BYTES 16
#include "kernels/simd/vectors.h"

namespace rslm {
namespace {

constexpr size_t kNibbleUnit = 1;
constexpr float kSignedPeak = 127;

RSLM_INLINE Floats mul_add(Floats a, Floats b, Floats c) {
    return Floats(vfmaq_f32(float32x4_t(c), float32x4_t(a), float32x4_t(b)));
}

template <int kDistance>
RSLM_INLINE Floats partner(Floats x) {
    const float32x4_t v = float32x4_t(x);
    return Floats(kDistance == 1 ? vrev64q_f32(v) : vextq_f32(v, v, 2));
}

RSLM_INLINE unsigned at_least(Floats a, Floats b) {
    return unsigned(vaddvq_s32(int32x4_t((a >= b) & Ints{1, 2, 4, 8})));
}

// For each set of lanes, the numbers of their bytes.
struct ChosenBytes {
    constexpr ChosenBytes() : numbers() {
        for (unsigned bits = 0; bits < 16; bits++) {
            for (unsigned byte = 0, kept = 0; byte < 16; byte++) {
                if (bits >> byte / 4 & 1) numbers[bits][kept++] = uint8_t(byte);
            }
        }
    }
    uint8_t numbers[16][16];
};

RSLM_INLINE void store_chosen(void* to, Ints x, unsigned bits) {
    static constexpr ChosenBytes kChosen;
    store(to, vqtbl1q_u8(uint8x16_t(x), vld1q_u8(kChosen.numbers[bits])));
}

RSLM_INLINE Ints load_halves(const uint8_t* from) {
    return Ints(vmovl_u16(load<uint16x4_t>(from)));
}

RSLM_INLINE Ints load_bytes(const uint8_t* from) {
    return Ints(vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(load<uint32_t>(from))))));
}

RSLM_INLINE Ints load_signed(const int8_t* from) {
    return Ints(vmovl_s16(vget_low_s16(vmovl_s8(vcreate_s8(load<uint32_t>(from))))));
}

RSLM_INLINE Halves load_signed_bytes(const int8_t* from) {
    return Halves(vmovl_s8(vld1_s8(from)));
}

RSLM_INLINE Ints dot2(Ints sum, Halves a, Halves b) {
    const int16x8_t x = int16x8_t(a), y = int16x8_t(b);
    return sum + Ints(vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y)));
}

RSLM_INLINE void store_bytes(int8_t* to, Ints x) {
    store<int32_t>(to, Ints(vqtbl1q_u8(uint8x16_t(x), uint8x16_t(splat_int(0x0c080400))))[0]);
}

// The nibble goes in the top byte, so that an arithmetic shift extends the sign of the entry.
RSLM_INLINE Ints load_nibbles(const uint8_t* from, size_t /*stride*/) {
    return (splat_int(load<uint16_t>(from)) >> (4 * lane_numbers()) & 15) << 24;
}

RSLM_INLINE void store_nibbles(uint8_t* to, Ints x) {
    store(to, uint16_t(vaddvq_s32(int32x4_t(x << (4 * lane_numbers())))));
}

RSLM_INLINE Bytes look_up(const int8_t* entries, Bytes nibbles) {
    return Bytes(vqtbl1q_s8(vld1q_s8(entries), uint8x16_t(nibbles)));
}

struct Palette {
    Palette() = default;
    explicit Palette(const int8_t* from) : values(vld1q_s8(from)) {}
    RSLM_INLINE Floats pick(Ints n) const { return to_floats(Ints(vqtbl1q_s8(values, uint8x16_t(n))) >> 24); }
    int8x16_t values;
};

RSLM_INLINE Floats pick_floats(const float* values, Ints n) {
    const Ints bytes = (n & 15) * 0x04040404 + 0x03020100;
    return Floats(vqtbl4q_u8(vld1q_u8_x4(reinterpret_cast<const uint8_t*>(values)), uint8x16_t(bytes)));
}

RSLM_INLINE void add_widened(Halves even, Halves odd, Ints* totals) {
    const uint16x8x2_t zipped = vzipq_u16(uint16x8_t(even), uint16x8_t(odd));
    for (size_t half = 0; half < 2; half++) {
        totals[2 * half] += Ints(vmovl_u16(vget_low_u16(zipped.val[half])));
        totals[2 * half + 1] += Ints(vmovl_high_u16(zipped.val[half]));
    }
}

// A byte times a byte fits 16 signed bits, but a sum of two does not: widen while adding pairs.
RSLM_INLINE Ints dot4(Ints sum, Bytes unsigned_bytes, Bytes signed_bytes) {
    const uint8x16_t u = uint8x16_t(unsigned_bytes);
    const int8x16_t s = int8x16_t(signed_bytes);
    const int16x8_t low = vmulq_s16(int16x8_t(vmovl_u8(vget_low_u8(u))), vmovl_s8(vget_low_s8(s)));
    const int16x8_t high = vmulq_s16(int16x8_t(vmovl_high_u8(u)), vmovl_high_s8(s));
    return sum + Ints(vpaddq_s32(vpaddlq_s16(low), vpaddlq_s16(high)));
}

RSLM_INLINE Bytes load_units(const uint8_t* row, size_t /*stride*/) {
    return load<Bytes>(row);
}

template <int kHalf>
RSLM_INLINE Bytes zip(Bytes a, Bytes b) {
    return Bytes(kHalf ? vzip2q_u8(uint8x16_t(a), uint8x16_t(b)) : vzip1q_u8(uint8x16_t(a), uint8x16_t(b)));
}

}  // namespace
}  // namespace rslm
