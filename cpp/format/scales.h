// The two unsigned 16-bit floats of a code. Neither has subnormals, so both decode by a shift and an add.
//
//   local,  UE7M9    eeeeeee mmmmmmmmm   2^(e - 63) * (1 + m / 512); the code 0 is zero
//   global, UE4M12   eeee mmmmmmmmmmmm   2^(e - 8) * (1 + m / 4096); e = 0 also drops the anchor
#pragma once

#include <cstdint>
#include <cstring>

namespace rslm {

template <int kMantissaBits, int kBias>
struct ShortFloat {
    static constexpr int kShift = 23 - kMantissaBits;
    static constexpr int32_t kOffset = (127 - kBias) << 23;

    /// Rounds a non-negative value to the nearest code, and saturates at both ends.
    static uint16_t encode(float value) {
        uint32_t bits;
        std::memcpy(&bits, &value, sizeof bits);
        const int64_t code = (int64_t{bits} - kOffset + (1 << (kShift - 1))) >> kShift;
        return static_cast<uint16_t>(code < 0 ? 0 : code > 0xffff ? 0xffff : code);
    }

    static float decode(uint16_t code) {
        const int32_t bits = (code << kShift) + kOffset;
        float value;
        std::memcpy(&value, &bits, sizeof value);
        return value;
    }
};

using UE7M9 = ShortFloat<9, 63>;
using UE4M12 = ShortFloat<12, 8>;

/// Global codes below this one drop the anchor.
constexpr uint16_t kFirstAnchoredCode = 1 << 12;
/// The global code of 1.0.
constexpr uint16_t kUnitGlobalCode = 8 << 12;

/// A code stands for `anchor_weight() * anchor + residual_weight() * codebook values`.
struct Scales {
    uint16_t local = 0;
    uint16_t global = kUnitGlobalCode;

    float anchor_weight() const { return global < kFirstAnchoredCode ? 0.0f : UE4M12::decode(global); }
    float residual_weight() const {
        return local == 0 ? 0.0f : UE7M9::decode(local) * UE4M12::decode(global);
    }
};

}  // namespace rslm
