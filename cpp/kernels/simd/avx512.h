// AVX-512 with VBMI and VNNI: Intel from Ice Lake, AMD from Zen 4.
#pragma once

#include "kernels/simd/avx512_shared.h"

#define RSLM_FOUR_TABLES 1    // one look-up reads four tables
#define RSLM_BYTE_PRODUCTS 1  // dot4 takes any bytes, and is one instruction

namespace rslm {
namespace {

constexpr float kSignedPeak = 127;

/// The low six bits of each byte of `indices` pick one of 64 entries.
RSLM_INLINE Bytes look_up(Bytes entries, Bytes indices) {
    return Bytes(_mm512_permutexvar_epi8(__m512i(indices), __m512i(entries)));
}

// In assembly, because GCC copies the sum to another register and back around the intrinsic.
RSLM_INLINE Ints dot4(Ints sum, Bytes unsigned_bytes, Bytes signed_bytes) {
#ifdef RSLM_EMULATE_AVX512
    return Ints(_mm512_dpbusd_epi32(__m512i(sum), __m512i(unsigned_bytes), __m512i(signed_bytes)));
#else
    asm("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(unsigned_bytes), "v"(signed_bytes));
    return sum;
#endif
}

}  // namespace
}  // namespace rslm
