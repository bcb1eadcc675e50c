#include "storage/screen.h"

#include <cmath>

namespace rslm {
namespace {

// The estimate does not depend on the size of the screen's points, but the tables of a 1-bit code expect none
// longer than 79. So signs are this large, and the quarters' means are shrunk by a sixth.
constexpr int8_t kLevel = 37;
// The sine of the angle between a normal vector and its signs.
constexpr float kSine = 0.603f;
// Loses a vector right at the threshold about 3 times in 10^7, and others more rarely.
constexpr float kDeviations = 5;

}  // namespace

Screen::Screen(const Codec& codec, bool penalties)
    : format(int64_t(codec.d), codec.first().global ? "Rslm1G" : "Rslm1"),
      layout(code_layout(format, codec.kernels, penalties)),
      rest_size(codec.d / 8 * (codec.first().bits - 1) + 2),
      codec_(codec) {
    for (int c = 0; c < 4; c++) {
        for (int nibble = 0; nibble < 16; nibble++) {
            const int8_t by_sign = nibble >> c & 1 ? kLevel : -kLevel;
            const auto by_quarter = int8_t(tables::kQuarters2[c / 2 * 4 + (nibble >> c % 2 * 2 & 3)] * 5 / 6);
            codebook_[16 * c + nibble] = codec.first().bits == 2 ? by_quarter : by_sign;
        }
    }
    format.codebook = codebook_;
    for (int8_t entry : codebook_) level_ += float(entry * entry) / 64;
    level_ = std::sqrt(level_);
}

Scales Screen::split(Scales scales, uint8_t* rest, float& norm, Scratch& scratch) const {
    const Kernels& kernels = codec_.kernels;
    float* u = scratch.values.data();
    kernels.decode(codec_.first(), scratch.nibbles.data(), 0, scratch.zeros.data(), 1, u);
    kernels.split(codec_.first(), scratch.nibbles.data(), scratch.screen.data(), scratch.rest.data());
    std::memcpy(rest, scratch.rest.data(), rest_size - 2);
    std::memcpy(rest + rest_size - 2, &scales.local, 2);
    const float overlap = kernels.dot(format, scratch.screen.data(), u);
    const float squared = kernels.inner(format.d, u, u), factor = overlap > 0 ? squared / overlap : 0;
    norm = scales.residual_weight() * kGridUnit * std::sqrt(squared);
    return {UE7M9::encode(Scales{scales.local}.residual_weight() * factor), scales.global};
}

Scales Screen::join(Scales scales, const uint8_t* rest, Scratch& scratch) const {
    codec_.kernels.join(codec_.first(), scratch.screen.data(), rest, scratch.nibbles.data());
    std::memcpy(&scales.local, rest + rest_size - 2, 2);
    return scales;
}

float Screen::margin(float norm, float across, float rounding) const {
    const float unit = level_ * kGridUnit;
    const float from_scale =
        0x1p-10f * norm * unit * std::sqrt(float(format.d));  // which is rounded to UE7M9
    const double from_screen = kDeviations * kSine * unit * across;
    return float(std::sqrt(from_screen * from_screen + double(rounding) * rounding)) + from_scale;
}

// Costs are measured ones, for each vector, in units of scoring a vector that passed.
bool Screen::joining_pays(size_t queries, float share) const {
    const int bits = codec_.first().bits;
    const float saved_by_screen = (layout.unit == 4 ? 0.01f : 0.02f) * float(bits - 1);
    const float joining = bits == 3 ? 4 : 1;
    return float(queries) * (share - saved_by_screen) > joining;
}

}  // namespace rslm
