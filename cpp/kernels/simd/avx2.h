// AVX2 and FMA primitives. simd/scalar.h says what each does.
#pragma once

#include <immintrin.h>

#define RSLM_VECTOR_BYTES 32
#include "kernels/simd/vectors.h"

namespace rslm {
namespace {

constexpr size_t kNibbleUnit = 1;
constexpr float kSignedPeak = 64;  // vpmaddubsw saturates: 2 * 255 * 64 still fits

RSLM_INLINE Floats mul_add(Floats a, Floats b, Floats c) {
    return _mm256_fmadd_ps(a, b, c);
}

template <int kDistance>
RSLM_INLINE Floats partner(Floats x) {
    if constexpr (kDistance == 4) return _mm256_permute2f128_ps(x, x, 1);
    return _mm256_permute_ps(x, kDistance == 1 ? 0xb1 : 0x4e);
}

RSLM_INLINE unsigned at_least(Floats a, Floats b) {
    return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GE_OQ));
}

// For each set of lanes, their numbers, a byte each.
struct ChosenLanes {
    constexpr ChosenLanes() : numbers() {
        for (unsigned bits = 0; bits < 256; bits++) {
            for (int lane = 7; lane >= 0; lane--) {
                if (bits >> lane & 1) numbers[bits] = numbers[bits] << 8 | lane;
            }
        }
    }
    uint64_t numbers[256];
};

RSLM_INLINE void store_chosen(void* to, Ints x, unsigned bits) {
    static constexpr ChosenLanes kChosen;
    const __m256i lanes = _mm256_cvtepu8_epi32(_mm_loadu_si64(&kChosen.numbers[bits]));
    store(to, _mm256_permutevar8x32_epi32(__m256i(x), lanes));
}

RSLM_INLINE Ints load_halves(const uint8_t* from) {
    return Ints(_mm256_cvtepu16_epi32(load<__m128i>(from)));
}

RSLM_INLINE Ints load_bytes(const uint8_t* from) {
    return Ints(_mm256_cvtepu8_epi32(_mm_loadu_si64(from)));
}

RSLM_INLINE Ints load_signed(const int8_t* from) {
    return Ints(_mm256_cvtepi8_epi32(_mm_loadu_si64(from)));
}

RSLM_INLINE Halves load_signed_bytes(const int8_t* from) {
    return Halves(_mm256_cvtepi8_epi16(load<__m128i>(from)));
}

RSLM_INLINE Ints dot2(Ints sum, Halves a, Halves b) {
    return sum + Ints(_mm256_madd_epi16(__m256i(a), __m256i(b)));
}

RSLM_INLINE __m128i low_bytes(Ints x) {
    const __m256i each_half = _mm256_shuffle_epi8(__m256i(x), _mm256_set1_epi32(0x0c080400));
    return _mm_unpacklo_epi32(_mm256_castsi256_si128(each_half), _mm256_extracti128_si256(each_half, 1));
}

RSLM_INLINE void store_bytes(int8_t* to, Ints x) {
    _mm_storeu_si64(to, low_bytes(x));
}

// The nibble goes in the top byte, and 0x80 in the others, so that vpshufb yields the entry times 2^24.
RSLM_INLINE Ints load_nibbles(const uint8_t* from, size_t /*stride*/) {
    const __m256i on_top =
        _mm256_sllv_epi32(_mm256_set1_epi32(load<int32_t>(from)), __m256i(28 - 4 * lane_numbers()));
    return Ints(_mm256_srli_epi32(on_top, 4)) | 0x00808080;
}

RSLM_INLINE void store_nibbles(uint8_t* to, Ints x) {
    const __m128i pairs = _mm_maddubs_epi16(low_bytes(x), _mm_set1_epi16(0x1001));
    store<int32_t>(to, _mm_cvtsi128_si32(_mm_packus_epi16(pairs, pairs)));
}

struct Palette {
    Palette() = default;
    explicit Palette(const int8_t* from) : values(_mm256_broadcastsi128_si256(load<__m128i>(from))) {}
    RSLM_INLINE Floats pick(Ints n) const {
        return to_floats(Ints(_mm256_shuffle_epi8(values, __m256i(n))) >> 24);
    }
    __m256i values;
};

RSLM_INLINE Floats pick_floats(const float* values, Ints n) {
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(load<Floats>(values), __m256i(n)),
                            _mm256_permutevar8x32_ps(load<Floats>(values + 8), __m256i(n)),
                            Floats(Words(n) << 28));
}

RSLM_INLINE Bytes look_up(const int8_t* entries, Bytes nibbles) {
    return Bytes(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load<__m128i>(entries)), __m256i(nibbles)));
}

RSLM_INLINE void add_widened(Halves even, Halves odd, Ints* totals) {
    const __m256i low = _mm256_unpacklo_epi16(__m256i(even), __m256i(odd));
    const __m256i high = _mm256_unpackhi_epi16(__m256i(even), __m256i(odd));
    totals[0] += Ints(_mm256_cvtepu16_epi32(_mm256_castsi256_si128(low)));
    totals[1] += Ints(_mm256_cvtepu16_epi32(_mm256_castsi256_si128(high)));
    totals[2] += Ints(_mm256_cvtepu16_epi32(_mm256_extracti128_si256(low, 1)));
    totals[3] += Ints(_mm256_cvtepu16_epi32(_mm256_extracti128_si256(high, 1)));
}

RSLM_INLINE Ints dot4(Ints sum, Bytes unsigned_bytes, Bytes signed_bytes) {
    const __m256i pairs = _mm256_maddubs_epi16(__m256i(unsigned_bytes), __m256i(signed_bytes));
    return sum + Ints(_mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
}

RSLM_INLINE Bytes load_units(const uint8_t* row, size_t stride) {
    return Bytes(_mm256_set_m128i(load<__m128i>(row + 16 * stride), load<__m128i>(row)));
}

template <int kHalf>
RSLM_INLINE Bytes zip(Bytes a, Bytes b) {
    return Bytes(kHalf ? _mm256_unpackhi_epi8(__m256i(a), __m256i(b))
                       : _mm256_unpacklo_epi8(__m256i(a), __m256i(b)));
}

}  // namespace
}  // namespace rslm
