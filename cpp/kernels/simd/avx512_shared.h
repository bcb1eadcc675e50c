// The primitives that both AVX-512 levels share. simd/scalar.h says what each does.
#pragma once

// GCC 12 warns about the deliberately undefined registers inside its own intrinsics (GCC bug 105593).
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#define RSLM_VECTOR_BYTES 64
#include "kernels/simd/vectors.h"

namespace rslm {
namespace {

constexpr size_t kNibbleUnit = 4;

RSLM_INLINE Floats mul_add(Floats a, Floats b, Floats c) {
    return _mm512_fmadd_ps(a, b, c);
}

template <int kDistance>
RSLM_INLINE Floats partner(Floats x) {
    if constexpr (kDistance >= 4) return _mm512_shuffle_f32x4(x, x, kDistance == 4 ? 0xb1 : 0x4e);
    return _mm512_permute_ps(x, kDistance == 1 ? 0xb1 : 0x4e);
}

RSLM_INLINE unsigned at_least(Floats a, Floats b) {
    return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
}

// Compresses in a register: the form that stores is microcoded on Zen 4.
RSLM_INLINE void store_chosen(void* to, Ints x, unsigned bits) {
    store(to, _mm512_mask_compress_epi32(__m512i(x), __mmask16(bits), __m512i(x)));
}

RSLM_INLINE Ints load_halves(const uint8_t* from) {
    return Ints(_mm512_cvtepu16_epi32(load<__m256i>(from)));
}

RSLM_INLINE Ints load_bytes(const uint8_t* from) {
    return Ints(_mm512_cvtepu8_epi32(load<__m128i>(from)));
}

RSLM_INLINE Ints load_signed(const int8_t* from) {
    return Ints(_mm512_cvtepi8_epi32(load<__m128i>(from)));
}

RSLM_INLINE void store_bytes(int8_t* to, Ints x) {
    store(to, _mm512_cvtepi32_epi8(__m512i(x)));
}

RSLM_INLINE Ints load_nibbles(const uint8_t* from, size_t stride) {
    const __m512i words =
        _mm512_mask_set1_epi32(_mm512_set1_epi32(load<int32_t>(from)), 0xff00, load<int32_t>(from + stride));
    return Ints(_mm512_srlv_epi32(words, __m512i(4 * (lane_numbers() & 7))));
}

RSLM_INLINE void store_nibbles(uint8_t* to, Ints x) {
    _mm_storeu_si64(to, _mm512_cvtepi64_epi8(__m512i(x) | _mm512_srli_epi64(__m512i(x), 28)));
}

struct Palette {
    Palette() = default;
    explicit Palette(const int8_t* from)
        : values(to_floats(Ints(_mm512_cvtepi8_epi32(load<__m128i>(from))))) {}
    RSLM_INLINE Floats pick(Ints n) const { return _mm512_permutexvar_ps(__m512i(n), values); }
    Floats values;
};

RSLM_INLINE Floats pick_floats(const float* values, Ints n) {
    return _mm512_permutexvar_ps(__m512i(n), load<Floats>(values));
}

RSLM_INLINE Bytes repeat16(const int8_t* entries) {
    return Bytes(_mm512_broadcast_i32x4(load<__m128i>(entries)));
}

RSLM_INLINE Bytes load_units(const uint8_t* row, size_t /*stride*/) {
    return load<Bytes>(row);
}

template <int kHalf>
RSLM_INLINE Bytes zip(Bytes a, Bytes b) {
    const Ints from = 8 * kHalf + (lane_numbers() >> 1) + 16 * (lane_numbers() & 1);
    return Bytes(_mm512_permutex2var_epi32(__m512i(a), __m512i(from), __m512i(b)));
}

/// The even (kParity = 0) or odd lanes of `a`, then those of `b`.
template <int kParity>
RSLM_INLINE Ints unzip(Ints a, Ints b) {
    return Ints(_mm512_permutex2var_epi32(__m512i(a), __m512i(2 * lane_numbers() + kParity), __m512i(b)));
}

}  // namespace
}  // namespace rslm
