#include "format/rotation.h"

#include <cmath>

#include "format/tables.h"

namespace rslm {
namespace {

constexpr size_t kFullBlock = 128;
constexpr size_t kMaxOnePassDimension = 256;
constexpr size_t kSecondSignOffset = 127;

size_t shuffled(size_t position, size_t block) {
    if (block == kFullBlock) return tables::kPermutation[position];
    size_t reversed = 0;
    for (size_t bit = 1; bit < block; bit *= 2) reversed = 2 * reversed + ((position & bit) != 0);
    return reversed;
}

}  // namespace

Rotation::Rotation(const Format& format)
    : Rotation(format.d, format.bits < 4 || format.d > kMaxOnePassDimension) {}

Rotation::Rotation(size_t dimension, bool twice)
    : d(dimension),
      block(kFullBlock),
      two_passes(twice),
      sign_storage_(2 * padded(d)),
      source_storage_(2 * d) {
    while (block > d) block /= 2;
    gain = float(1 / std::sqrt(double(block)));
    for (size_t pass = 0; pass < 2; pass++) {
        float* flips = &sign_storage_[pass * padded(d)];
        signs[pass] = flips;
        for (size_t i = 0; i < d; i++) flips[i] = tables::kSigns[(i + pass * kSecondSignOffset) % 256];
    }
    source = source_storage_.data();
    target = source + d;
    const size_t blocks = d / block;
    for (size_t i = 0; i < d; i++) {
        source_storage_[i] =
            uint16_t(i < blocks * block ? i % blocks * block + shuffled(i / blocks, block) : i);
        source_storage_[d + source[i]] = uint16_t(i);
    }
}

}  // namespace rslm
