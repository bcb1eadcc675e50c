// Register types, as the compiler's own vectors, so that arithmetic is written once for every level.
//
// A level's file of primitives defines RSLM_VECTOR_BYTES, includes this, and adds what operators cannot say.
// simd/scalar.h documents that list. All kernel code lies in an unnamed namespace and calls no inline
// function from outside it: the linker must never hand AVX-512 code to a caller on another level.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#define RSLM_INLINE inline __attribute__((always_inline))
#define RSLM_LAMBDA __attribute__((always_inline))
#define RSLM_UNROLL _Pragma("GCC unroll 16")

namespace rslm {
namespace {

constexpr size_t kVectorBytes = RSLM_VECTOR_BYTES;
constexpr size_t kLanes = kVectorBytes / 4;

using Floats = float __attribute__((vector_size(kVectorBytes)));
using Ints = int32_t __attribute__((vector_size(kVectorBytes)));
using Words = uint32_t __attribute__((vector_size(kVectorBytes)));
using Halves = uint16_t __attribute__((vector_size(kVectorBytes)));
using Bytes = uint8_t __attribute__((vector_size(kVectorBytes)));

template <class V>
RSLM_INLINE V load(const void* from) {
    V value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

template <class V>
RSLM_INLINE void store(void* to, V value) {
    std::memcpy(to, &value, sizeof value);
}

RSLM_INLINE Floats splat(float value) {
    return value - Floats{};
}

RSLM_INLINE Ints splat_int(int32_t value) {
    return value + Ints{};
}

RSLM_INLINE Floats to_floats(Ints x) {
    return __builtin_convertvector(x, Floats);
}

RSLM_INLINE Floats magnitude(Floats x) {
    return Floats(Ints(x) & 0x7fffffff);
}

template <class T>
RSLM_INLINE T larger(T a, T b) {
    return a > b ? a : b;
}

template <class T>
RSLM_INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}

RSLM_INLINE Ints lane_numbers() {
    static constexpr int32_t kNumbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load<Ints>(kNumbers);
}

/// All ones in the first `count` lanes. `count` may be negative, or more than there are.
RSLM_INLINE Ints first_lanes(ptrdiff_t count) {
    return lane_numbers() < int32_t(count);
}

}  // namespace
}  // namespace rslm
