// The block Hadamard rotation. Butterflies run from the shortest distance up on every level, so the
// results have the same bits.
#pragma once

#include "kernels/kernels.h"

namespace rslm {
namespace {

/// The butterflies inside one register. A product with 1 or -1 is exact, so fusing changes nothing.
template <int kDistance = 1>
RSLM_INLINE Floats butterflies_within(Floats x) {
    if constexpr (kDistance == kLanes) {
        return x;
    } else {
        const Floats sign = (lane_numbers() & kDistance) != 0 ? splat(-1) : splat(1);
        return butterflies_within<2 * kDistance>(mul_add(x, sign, partner<kDistance>(x)));
    }
}

template <class T, size_t kCount>
RSLM_INLINE void butterflies_between(T* x) {
    RSLM_UNROLL
    for (size_t distance = 1; distance < kCount; distance *= 2) {
        RSLM_UNROLL
        for (size_t i = 0; i < kCount; i++) {
            if (i & distance) continue;
            const T a = x[i], b = x[i + distance];
            x[i] = a + b;
            x[i + distance] = a - b;
        }
    }
}

template <size_t kSize>
void transform_block(float* x, float gain) {
    if constexpr (kSize < kLanes) {
        butterflies_between<float, kSize>(x);
        for (size_t i = 0; i < kSize; i++) x[i] *= gain;
    } else {
        Floats v[kSize / kLanes];
        RSLM_UNROLL
        for (size_t i = 0; i < kSize / kLanes; i++) v[i] = butterflies_within(load<Floats>(x + i * kLanes));
        butterflies_between<Floats, kSize / kLanes>(v);
        RSLM_UNROLL
        for (size_t i = 0; i < kSize / kLanes; i++) store(x + i * kLanes, v[i] * gain);
    }
}

/// The last block overlaps the one before it, so undoing a pass takes that one first.
void transform_blocks(const Rotation& plan, float* x, bool undo) {
    static constexpr void (*kBySize[])(float*, float) = {
        transform_block<1>,  transform_block<2>,  transform_block<4>,  transform_block<8>,
        transform_block<16>, transform_block<32>, transform_block<64>, transform_block<128>};
    const auto transform = kBySize[__builtin_ctzl(plan.block)];
    const bool tail = (plan.d & (plan.block - 1)) != 0;
    if (tail && undo) transform(x + plan.d - plan.block, plan.gain);
    for (size_t i = 0; i + plan.block <= plan.d; i += plan.block) transform(x + i, plan.gain);
    if (tail && !undo) transform(x + plan.d - plan.block, plan.gain);
}

void flip_signs(size_t d, const float* signs, const float* x, float* out) {
    size_t i = 0;
    for (; i + kLanes <= d; i += kLanes) store(out + i, load<Floats>(x + i) * load<Floats>(signs + i));
    for (; i < d; i++) out[i] = x[i] * signs[i];
}

/// Plain moves, four for each load of positions. Gather instructions are no faster.
void shuffle(size_t d, const uint16_t* from, const float* x, float* out) {
    size_t i = 0;
    for (; i + 4 <= d; i += 4) {
        const uint64_t at = load<uint64_t>(from + i);
        const auto pair = [&](uint32_t both) {
            uint64_t moved = load<uint32_t>(x + (both & 0xffff)) | uint64_t{load<uint32_t>(x + (both >> 16))}
                                                                       << 32;
            asm("" : "+r"(moved));  // or the compiler builds a slow gather out of inserts
            return moved;
        };
        store(out + i, pair(uint32_t(at)));
        store(out + i + 2, pair(uint32_t(at >> 32)));
    }
    for (; i < d; i++) out[i] = x[from[i]];
}

void rotate(const Rotation& plan, const float* x, float* out, float* scratch) {
    const size_t d = plan.d;
    const float* end = out + (d + 15) / 16 * 16 + 32;
    for (float* at = out + d / kLanes * kLanes; at < end; at += kLanes) store(at, Floats{});
    float* first = plan.two_passes ? scratch : out;
    flip_signs(d, plan.signs[0], x, first);
    transform_blocks(plan, first, false);
    if (!plan.two_passes) return;
    shuffle(d, plan.source, first, out);
    flip_signs(d, plan.signs[1], out, out);
    transform_blocks(plan, out, false);
}

void unrotate(const Rotation& plan, float* z, float* out, float* scratch) {
    if (plan.two_passes) {
        transform_blocks(plan, z, true);
        flip_signs(plan.d, plan.signs[1], z, z);
        shuffle(plan.d, plan.target, z, scratch);
        z = scratch;
    }
    transform_blocks(plan, z, true);
    flip_signs(plan.d, plan.signs[0], z, out);
}

}  // namespace
}  // namespace rslm
