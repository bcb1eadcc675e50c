// The portable primitives: plain loops, and the statement of what the other levels must do.
#pragma once

#define RSLM_VECTOR_BYTES 16
#include "kernels/simd/vectors.h"

namespace rslm {
namespace {

/// Bytes of one vector that lie together in a block of nibbles.
constexpr size_t kNibbleUnit = 1;
/// The largest magnitude that dot4 takes in its signed bytes.
constexpr float kSignedPeak = 127;

/// `a * b + c`, fused or not.
RSLM_INLINE Floats mul_add(Floats a, Floats b, Floats c) {
    return a * b + c;
}

/// Lane i takes lane `i ^ kDistance`.
template <int kDistance>
RSLM_INLINE Floats partner(Floats x) {
    return Floats{x[0 ^ kDistance], x[1 ^ kDistance], x[2 ^ kDistance], x[3 ^ kDistance]};
}

/// Bit i says whether `a[i] >= b[i]`.
RSLM_INLINE unsigned at_least(Floats a, Floats b) {
    unsigned bits = 0;
    for (size_t i = 0; i < kLanes; i++) bits |= unsigned(a[i] >= b[i]) << i;
    return bits;
}

/// Stores the lanes named in `bits` back to back. May write a whole register.
RSLM_INLINE void store_chosen(void* to, Ints x, unsigned bits) {
    for (size_t i = 0, kept = 0; i < kLanes; kept += bits >> i & 1, i++) {
        store<int32_t>(static_cast<char*>(to) + 4 * kept, x[i]);
    }
}

RSLM_INLINE Ints load_halves(const uint8_t* from) {
    return Ints{load<uint16_t>(from), load<uint16_t>(from + 2), load<uint16_t>(from + 4),
                load<uint16_t>(from + 6)};
}

RSLM_INLINE Ints load_bytes(const uint8_t* from) {
    return Ints{from[0], from[1], from[2], from[3]};
}

RSLM_INLINE Ints load_signed(const int8_t* from) {
    return Ints{from[0], from[1], from[2], from[3]};
}

/// Extends the sign of each to 16 bits.
RSLM_INLINE Halves load_signed_bytes(const int8_t* from) {
    Halves widened = {};
    for (size_t i = 0; i < 2 * kLanes; i++) widened[i] = uint16_t(from[i]);
    return widened;
}

/// Adds to each lane the products of its two halves in `a` and `b`, all taken as signed.
RSLM_INLINE Ints dot2(Ints sum, Halves a, Halves b) {
    const auto low = [](Halves x) { return Ints(Words(x) << 16) >> 16; };
    return sum + low(a) * low(b) + (Ints(a) >> 16) * (Ints(b) >> 16);
}

/// Stores the low byte of each lane.
RSLM_INLINE void store_bytes(int8_t* to, Ints x) {
    for (size_t i = 0; i < kLanes; i++) to[i] = int8_t(x[i]);
}

/// One nibble in the low bits of each lane, from words that lie `stride` apart. Only `pick` may read the
/// result.
RSLM_INLINE Ints load_nibbles(const uint8_t* from, size_t /*stride*/) {
    return Ints{from[0] & 15, from[0] >> 4, from[1] & 15, from[1] >> 4};
}

RSLM_INLINE void store_nibbles(uint8_t* to, Ints x) {
    for (size_t i = 0; i < kLanes; i += 2) to[i / 2] = uint8_t(x[i] | x[i + 1] << 4);
}

/// Sixteen signed bytes, ready to be picked from as floats.
struct Palette {
    Palette() = default;
    explicit Palette(const int8_t* from) : values(from) {}
    RSLM_INLINE Floats pick(Ints n) const {
        return to_floats(Ints{values[n[0]], values[n[1]], values[n[2]], values[n[3]]});
    }
    const int8_t* values;
};

/// The low four bits of each lane pick one of 16 floats.
RSLM_INLINE Floats pick_floats(const float* values, Ints n) {
    return Floats{values[n[0] & 15], values[n[1] & 15], values[n[2] & 15], values[n[3] & 15]};
}

/// Each byte of `nibbles`, 0 to 15, picks one of 16 entries.
RSLM_INLINE Bytes look_up(const int8_t* entries, Bytes nibbles) {
    Bytes picked = {};
    for (size_t i = 0; i < kVectorBytes; i++) picked[i] = uint8_t(entries[nibbles[i]]);
    return picked;
}

/// Adds 16-bit sums of the even and of the odd vectors to 32-bit `totals`, in the vectors' order.
RSLM_INLINE void add_widened(Halves even, Halves odd, Ints* totals) {
    for (size_t i = 0; i < 4; i++)
        totals[i] += Ints{even[2 * i], odd[2 * i], even[2 * i + 1], odd[2 * i + 1]};
}

/// Adds to each lane the products of its four unsigned bytes with its four signed ones.
RSLM_INLINE Ints dot4(Ints sum, Bytes unsigned_bytes, Bytes signed_bytes) {
    for (size_t i = 0; i < kVectorBytes; i++) sum[i / 4] += unsigned_bytes[i] * int8_t(signed_bytes[i]);
    return sum;
}

/// Sixteen units of a row. Where a register holds 32, the second half comes from 16 rows further on.
RSLM_INLINE Bytes load_units(const uint8_t* row, size_t /*stride*/) {
    return load<Bytes>(row);
}

/// Interleaves the first (kHalf = 0) or last eight of those units of `a` and `b`.
template <int kHalf>
RSLM_INLINE Bytes zip(Bytes a, Bytes b) {
    Bytes zipped = {};
    for (size_t i = 0; i < 16; i++) zipped[i] = i % 2 ? b[8 * kHalf + i / 2] : a[8 * kHalf + i / 2];
    return zipped;
}

}  // namespace
}  // namespace rslm
