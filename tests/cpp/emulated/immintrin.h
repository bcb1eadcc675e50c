// The AVX-512 intrinsics that the kernels use, as plain loops, so that `make test-avx512` runs on any CPU.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

using __m128i = long long __attribute__((vector_size(16)));
using __m256i = long long __attribute__((vector_size(32)));
using __m512i = long long __attribute__((vector_size(64)));
using __m512 = float __attribute__((vector_size(64)));
using __mmask16 = uint16_t;
using __mmask64 = uint64_t;

namespace {

/// Lane `i` of a register that is taken to hold values of type T.
template <class T, class Register>
T lane(const Register& x, int i) {
    T value;
    std::memcpy(&value, reinterpret_cast<const char*>(&x) + i * sizeof value, sizeof value);
    return value;
}

/// A register whose first `count` lanes of type T are `each(i)`, and the rest zeros.
template <class T, class Register = __m512i, class Each>
Register lanes(Each each, int count = sizeof(Register) / sizeof(T)) {
    T values[sizeof(Register) / sizeof(T)] = {};
    for (int i = 0; i < count; i++) values[i] = T(each(i));
    return lane<Register>(values, 0);
}

#define EMULATED [[maybe_unused]] __attribute__((noinline))

EMULATED void _mm_storeu_si64(void* to, __m128i x) {
    std::memcpy(to, &x, 8);
}
EMULATED __m512i _mm512_set1_epi16(int x) {
    return lanes<int16_t>([&](int) { return x; });
}
EMULATED __m512i _mm512_set1_epi32(int x) {
    return lanes<int32_t>([&](int) { return x; });
}
EMULATED __m512i _mm512_mask_set1_epi32(__m512i old, __mmask16 mask, int x) {
    return lanes<int32_t>([&](int i) { return mask >> i & 1 ? x : lane<int32_t>(old, i); });
}
EMULATED __m512i _mm512_broadcast_i32x4(__m128i x) {
    return lanes<int32_t>([&](int i) { return lane<int32_t>(x, i % 4); });
}
EMULATED __mmask16 _mm512_cmp_ps_mask(__m512 a, __m512 b, int /*at least*/) {
    unsigned mask = 0;
    for (int i = 0; i < 16; i++) mask |= unsigned(a[i] >= b[i]) << i;
    return __mmask16(mask);
}
constexpr int _CMP_GE_OQ = 0;

EMULATED __m128i _mm512_cvtepi32_epi8(__m512i x) {
    return lanes<int8_t, __m128i>([&](int i) { return lane<int32_t>(x, i); });
}
EMULATED __m128i _mm512_cvtepi64_epi8(__m512i x) {
    return lanes<int8_t, __m128i>([&](int i) { return x[i]; }, 8);
}
EMULATED __m512i _mm512_cvtepi8_epi16(__m256i x) {
    return lanes<int16_t>([&](int i) { return lane<int8_t>(x, i); });
}
EMULATED __m512i _mm512_cvtepi8_epi32(__m128i x) {
    return lanes<int32_t>([&](int i) { return lane<int8_t>(x, i); });
}
EMULATED __m512i _mm512_cvtepu8_epi32(__m128i x) {
    return lanes<int32_t>([&](int i) { return lane<uint8_t>(x, i); });
}
EMULATED __m512i _mm512_cvtepu16_epi32(__m256i x) {
    return lanes<int32_t>([&](int i) { return lane<uint16_t>(x, i); });
}

EMULATED __m512 _mm512_fmadd_ps(__m512 a, __m512 b, __m512 c) {
    return lanes<float, __m512>([&](int i) { return std::fma(a[i], b[i], c[i]); });
}
EMULATED __m512i _mm512_madd_epi16(__m512i a, __m512i b) {
    const auto product = [&](int i) { return int64_t{lane<int16_t>(a, i)} * lane<int16_t>(b, i); };
    return lanes<int32_t>([&](int i) { return product(2 * i) + product(2 * i + 1); });
}
EMULATED __m512i _mm512_maddubs_epi16(__m512i a, __m512i b) {
    const auto product = [&](int i) { return lane<uint8_t>(a, i) * lane<int8_t>(b, i); };
    return lanes<int16_t>([&](int i) {
        const int sum = product(2 * i) + product(2 * i + 1);
        return sum > INT16_MAX ? INT16_MAX : sum < INT16_MIN ? INT16_MIN : sum;
    });
}
EMULATED __m512i _mm512_dpbusd_epi32(__m512i sum, __m512i a, __m512i b) {
    const auto product = [&](int i) { return int64_t{lane<uint8_t>(a, i)} * lane<int8_t>(b, i); };
    return lanes<int32_t>([&](int i) {
        return lane<int32_t>(sum, i) + product(4 * i) + product(4 * i + 1) + product(4 * i + 2) +
               product(4 * i + 3);
    });
}
EMULATED __m512i _mm512_srli_epi64(__m512i x, int bits) {
    return lanes<uint64_t>([&](int i) { return lane<uint64_t>(x, i) >> bits; });
}
EMULATED __m512i _mm512_srlv_epi32(__m512i x, __m512i bits) {
    return lanes<uint32_t>([&](int i) { return lane<uint32_t>(x, i) >> lane<uint32_t>(bits, i); });
}

EMULATED __m512i _mm512_mask_compress_epi32(__m512i old, __mmask16 mask, __m512i x) {
    int from = -1;
    return lanes<int32_t>([&](int i) {
        while (++from < 16 && !(mask >> from & 1)) continue;
        return from < 16 ? lane<int32_t>(x, from) : lane<int32_t>(old, i);
    });
}
EMULATED __m512i _mm512_mask_shuffle_epi8(__m512i old, __mmask64 mask, __m512i x, __m512i from) {
    return lanes<int8_t>([&](int i) {
        const int index = lane<int8_t>(from, i);
        return !(mask >> i & 1) ? lane<int8_t>(old, i)
               : index < 0      ? 0
                                : lane<int8_t>(x, i / 16 * 16 + index % 16);
    });
}
EMULATED __m512i _mm512_shuffle_epi8(__m512i x, __m512i from) {
    return _mm512_mask_shuffle_epi8(x, ~__mmask64{0}, x, from);
}
EMULATED __m512 _mm512_permute_ps(__m512 x, int from) {
    return lanes<float, __m512>([&](int i) { return x[i / 4 * 4 + (from >> i % 4 * 2 & 3)]; });
}
EMULATED __m512 _mm512_shuffle_f32x4(__m512 a, __m512 b, int from) {
    return lanes<float, __m512>([&](int i) { return (i < 8 ? a : b)[4 * (from >> i / 4 * 2 & 3) + i % 4]; });
}
EMULATED __m512i _mm512_permutex2var_epi32(__m512i a, __m512i from, __m512i b) {
    return lanes<int32_t>([&](int i) {
        return lane<int32_t>(lane<int32_t>(from, i) & 16 ? b : a, lane<int32_t>(from, i) & 15);
    });
}
EMULATED __m512i _mm512_permutexvar_epi8(__m512i from, __m512i x) {
    return lanes<int8_t>([&](int i) { return lane<int8_t>(x, lane<int8_t>(from, i) & 63); });
}
EMULATED __m512 _mm512_permutexvar_ps(__m512i from, __m512 x) {
    return lanes<float, __m512>([&](int i) { return x[lane<int32_t>(from, i) & 15]; });
}

#undef EMULATED

}  // namespace
