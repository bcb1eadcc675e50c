// AVX-512 without VBMI and VNNI: Skylake and Cascade Lake servers.
#pragma once

#include "kernels/simd/avx512_shared.h"

namespace rslm {
namespace {

constexpr float kSignedPeak = 64;  // vpmaddubsw saturates: 2 * 255 * 64 still fits

/// The low four bits of each byte of `indices` pick one of 16 entries, which `entries` holds four times.
RSLM_INLINE Bytes look_up(Bytes entries, Bytes indices) {
    return Bytes(_mm512_shuffle_epi8(__m512i(entries), __m512i(indices & 15)));
}

RSLM_INLINE Halves load_signed_bytes(const int8_t* from) {
    return Halves(_mm512_cvtepi8_epi16(load<__m256i>(from)));
}

RSLM_INLINE Ints dot2(Ints sum, Halves a, Halves b) {
    return sum + Ints(_mm512_madd_epi16(__m512i(a), __m512i(b)));
}

RSLM_INLINE Ints dot4(Ints sum, Bytes unsigned_bytes, Bytes signed_bytes) {
    const __m512i pairs = _mm512_maddubs_epi16(__m512i(unsigned_bytes), __m512i(signed_bytes));
    return sum + Ints(_mm512_madd_epi16(pairs, _mm512_set1_epi16(1)));
}

/// In each lane, swaps the odd runs of kRun bytes of `a` with the even ones of `b`.
template <int kRun>
RSLM_INLINE void swap_runs(Bytes& a, Bytes& b) {
    constexpr __mmask64 kOdd = kRun == 1 ? 0xaaaaaaaaaaaaaaaa : 0xcccccccccccccccc;
    const __m512i other = __m512i(((lane_numbers() & 3) * 0x04040404 + 0x03020100) ^ kRun * 0x01010101);
    const __m512i x = __m512i(a), y = __m512i(b);
    a = Bytes(_mm512_mask_shuffle_epi8(x, kOdd, y, other));
    b = Bytes(_mm512_mask_shuffle_epi8(y, ~kOdd, x, other));
}

/// In each lane, byte j of `x[i]` becomes byte i of `x[j]`.
RSLM_INLINE void transpose_bytes(Bytes* x) {
    swap_runs<2>(x[0], x[2]);
    swap_runs<2>(x[1], x[3]);
    swap_runs<1>(x[0], x[1]);
    swap_runs<1>(x[2], x[3]);
}

}  // namespace
}  // namespace rslm
