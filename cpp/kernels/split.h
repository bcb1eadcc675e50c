// Takes a code's nibbles apart into a screen and the rest, and joins them again. See storage/screen.h.
//
// The nibbles are planes of d / 32 words: four planes of single coordinates, or two of pairs.
//
//     bits   plane c's nibble   screen nibble                 rest
//     4      s m m m            s of planes 3 2 1 0           planes 0 to 2, with plane 3's m in place of s
//     3      - s m m            the same                      mm of planes 2 and 0; of planes 3 and 1
//     2      q q m m            qq of planes 1 and 0          mm of planes 1 and 0
#pragma once

#include "kernels/kernels.h"

namespace rslm {
namespace {

constexpr uint32_t kBit0 = 0x11111111, kBit2 = kBit0 << 2, kBit3 = kBit0 << 3, kLowPair = 0x33333333;

/// A Lite code's first nibbles are 3-bit ones. Swapping their top two bits puts the sign where the others
/// have it.
RSLM_INLINE uint32_t swap_top_bits(uint32_t x) {
    return (x & kLowPair) | (x & kBit2) << 1 | (x & kBit3) >> 1;
}

/// Writes plane after plane, so that what one writes too many is covered by the next.
template <class Plane>
RSLM_INLINE void write_plane(uint32_t* to, size_t words, Plane plane) {
    for (size_t w = 0; w < words; w += kLanes) store(to + w, plane(w));
}

void split(const Format& format, uint32_t* nibbles, uint32_t* screen, uint32_t* rest) {
    const size_t n = format.d / 32;
    const auto p = [&](size_t c, size_t w) { return load<Words>(nibbles + c * n + w); };
    for (size_t w = 0; w < format.head / 8; w++) nibbles[w] = swap_top_bits(nibbles[w]);
    if (format.bits == 2) {
        write_plane(screen, n, [&](size_t w) { return (p(0, w) >> 2 & kLowPair) | (p(1, w) & ~kLowPair); });
        write_plane(rest, n, [&](size_t w) { return (p(0, w) & kLowPair) | (p(1, w) & kLowPair) << 2; });
        return;
    }
    const int sign = format.bits - 1;
    write_plane(screen, n, [&](size_t w) {
        Words signs = {};
        for (size_t c = 0; c < 4; c++) signs |= (p(c, w) >> sign & kBit0) << c;
        return signs;
    });
    for (int c = 0; c < sign; c++) {
        write_plane(rest + c * n, n, [&](size_t w) {
            if (format.bits == 3) return (p(c, w) & kLowPair) | (p(c + 2, w) & kLowPair) << 2;
            return (p(c, w) & ~kBit3) | (p(3, w) << (3 - c) & kBit3);
        });
    }
}

void join(const Format& format, const uint32_t* screen, const uint8_t* rest, uint32_t* nibbles) {
    const size_t n = format.d / 32;
    const auto s = [&](size_t w) { return load<Words>(screen + w); };
    const auto r = [&](size_t c, size_t w) { return load<Words>(rest + 4 * (c * n + w)); };
    if (format.bits == 2) {
        write_plane(nibbles, n, [&](size_t w) { return (s(w) & kLowPair) << 2 | (r(0, w) & kLowPair); });
        write_plane(nibbles + n, n, [&](size_t w) { return (s(w) & ~kLowPair) | (r(0, w) >> 2 & kLowPair); });
    } else if (format.bits == 3) {
        RSLM_UNROLL
        for (size_t c = 0; c < 4; c++) {
            write_plane(nibbles + c * n, n, [&](size_t w) {
                return (s(w) >> c & kBit0) << 2 | (r(c % 2, w) >> c / 2 * 2 & kLowPair);
            });
        }
    } else {
        RSLM_UNROLL
        for (size_t c = 0; c < 3; c++) {
            write_plane(nibbles + c * n, n,
                        [&](size_t w) { return (s(w) << (3 - c) & kBit3) | (r(c, w) & ~kBit3); });
        }
        write_plane(nibbles + 3 * n, n, [&](size_t w) {
            return (s(w) & kBit3) | (r(2, w) & kBit3) >> 1 | (r(1, w) & kBit3) >> 2 | (r(0, w) & kBit3) >> 3;
        });
    }
    for (size_t w = 0; w < format.head / 8; w++) nibbles[w] = swap_top_bits(nibbles[w]);
}

}  // namespace
}  // namespace rslm
