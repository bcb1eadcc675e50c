#include "codec/lone_code.h"

#include <algorithm>

namespace rslm {
namespace {

constexpr float kNegligiblePeak = 1e-30f;

/// Of each 64 coordinates, the two low bits lie in 16 bytes.
size_t crumb_byte(size_t i) {
    return i / 64 * 16 + i % 16;
}
int crumb_shift(size_t i) {
    return int(i % 64 / 16 * 2);
}

}  // namespace

void encode_lone(const Format& format, const Kernels& kernels, const float* rotated, float* levels,
                 uint8_t* row) {
    const size_t d = format.d;
    const float peak = kernels.peak(d, rotated), top = format.bits == 8 ? 127 : 511;
    const float gain = peak >= kNegligiblePeak ? top / peak : 0;
    for (size_t i = 0; i < d; i++) levels[i] = (rotated[i] * gain + 0x1.8p23f) - 0x1.8p23f;
    if (format.bits == 8) {
        for (size_t i = 0; i < d; i++) row[i] = uint8_t(int32_t(levels[i]));
    } else {
        std::fill(row + d, row + format.index_bytes, 0);
        for (size_t i = 0; i < d; i++) {
            row[i] = uint8_t(int32_t(levels[i]) >> 2);
            row[d + crumb_byte(i)] |= uint8_t((int32_t(levels[i]) & 3) << crumb_shift(i));
        }
    }
    // This step leaves the error orthogonal to the vector, along which its nearest queries lie.
    const float along = kernels.inner(d, rotated, levels);
    kernels.combine(d, gain, rotated, 0, rotated, levels);
    const float step = gain > 0 ? float(double(kernels.inner(d, levels, levels)) / gain / gain / along) : 0;
    std::memcpy(row + format.index_bytes, &step, sizeof step);
}

void decode_lone(const Format& format, const uint8_t* row, float* rotated) {
    const size_t d = format.d;
    float step;
    std::memcpy(&step, row + format.index_bytes, sizeof step);
    if (format.bits == 8) {
        for (size_t i = 0; i < d; i++) rotated[i] = step * float(int8_t(row[i]));
        return;
    }
    for (size_t i = 0; i < d; i++)
        rotated[i] = step * float(4 * int8_t(row[i]) + (row[d + crumb_byte(i)] >> crumb_shift(i) & 3));
}

}  // namespace rslm
