#include "storage/blocks.h"

#include <algorithm>

namespace rslm {
namespace {

constexpr uint32_t kTopBits = 0x88888888;
constexpr size_t kPrefetchBytes = 6144;

BlockLayout with_scales(BlockLayout layout, bool global, bool penalties) {
    size_t at = layout.local_at = layout.units * layout.unit * kBlock;
    at += 2 * kBlock;
    if (global) layout.global_at = std::exchange(at, at + 2 * kBlock);
    if (penalties) layout.penalty_at = std::exchange(at, at + 4 * kBlock);
    layout.bytes = at;
    return layout;
}

size_t stored_words(const BlockLayout& layout) {
    return ceil_div(layout.units * layout.unit, 4);
}

void write_scales(const BlockLayout& layout, uint8_t* block, size_t lane, Scales scales) {
    std::memcpy(block + layout.local_at + 2 * lane, &scales.local, 2);
    if (layout.global_at) std::memcpy(block + layout.global_at + 2 * lane, &scales.global, 2);
}

// For all 32 rows.
void copy_scales(const Format& format, const BlockLayout& layout, const uint8_t* rows, size_t stride,
                 uint8_t* block) {
    if (format.lite) {
        for (size_t lane = 0; lane < kBlock; lane++)
            write_scales(layout, block, lane, format.scales(rows + lane * stride));
        return;
    }
    uint8_t *local = block + layout.local_at, *global = block + layout.global_at;
    const bool has_global = layout.global_at != 0;
    const uint8_t* at = rows + format.index_bytes;
#pragma GCC unroll 8
    for (size_t lane = 0; lane < kBlock; lane++, at += stride) {
        std::memcpy(local + 2 * lane, at, 2);
        if (has_global) std::memcpy(global + 2 * lane, at + 2, 2);
    }
}

// Word `w` of the vector whose first unit is at `first`.
template <size_t kUnit>
uint32_t read_word(const uint8_t* first, size_t w) {
    const uint8_t* at = first + 4 * kBlock * w;
    uint32_t word;
    if constexpr (kUnit == 4) {
        std::memcpy(&word, at, 4);
    } else {
        word = at[0] | at[kBlock] << 8 | at[2 * kBlock] << 16 | uint32_t(at[3 * kBlock]) << 24;
    }
    return word;
}

template <size_t kUnit>
void read_nibbles(const BlockLayout& layout, const uint8_t* first, uint32_t* out) {
    const size_t packed = 3 * layout.triples, whole = layout.units * kUnit / 4;
    size_t w = 0;
    for (; w < packed; w += 3, out += 4) {
        for (size_t i = 0; i < 3; i++) out[i] = read_word<kUnit>(first, w + i);
        out[3] = (out[0] & kTopBits) >> 3 | (out[1] & kTopBits) >> 2 | (out[2] & kTopBits) >> 1;
    }
#pragma GCC unroll 4
    for (; w < whole; w++) *out++ = read_word<kUnit>(first, w);
    if (kUnit == 1 && layout.units % 4 != 0) {
        uint32_t last = 0;
        for (size_t i = 4 * whole; i < layout.units; i++) last |= first[i * kBlock] << i % 4 * 8;
        *out = last;
    }
}

// Marks the lanes that differ from `lane` of `own` in any of `rows` rows of one Unit a lane.
template <class Unit>
void mark_differences(const uint8_t* own, size_t lane, const uint8_t* other, size_t rows, uint8_t* differs) {
    Unit any[kBlock] = {}, units[kBlock], mine;
    for (size_t row = 0; row < rows; row++, own += sizeof units, other += sizeof units) {
        std::memcpy(&mine, own + lane * sizeof mine, sizeof mine);
        std::memcpy(units, other, sizeof units);
        for (size_t i = 0; i < kBlock; i++) any[i] |= units[i] ^ mine;
    }
    for (size_t i = 0; i < kBlock; i++) differs[i] |= any[i] != 0;
}

}  // namespace

BlockLayout code_layout(const Format& format, const Kernels& kernels, bool penalties) {
    BlockLayout layout{};
    layout.payload = format.components == 1 ? Payload::kScalars : Payload::kGroups;
    layout.unit = kernels.nibble_unit;
    layout.triples = format.bits == 3 ? format.words / 4 : 0;
    const size_t bytes = std::max(ceil_div(format.groups, 2), 16 * layout.triples) - 4 * layout.triples;
    layout.units = ceil_div(bytes, layout.unit);
    layout.head = format.head;
    layout.codebook = format.codebook;
    return with_scales(layout, format.global, penalties);
}

BlockLayout sum_layout(const Format& format, bool penalties) {
    BlockLayout layout{};
    layout.payload = Payload::kSums;
    layout.unit = 4;
    layout.units = 1;
    return with_scales(layout, format.global, penalties);
}

BlockLayout centroid_layout(Payload payload, size_t d, bool penalties) {
    BlockLayout layout{};
    layout.payload = payload;
    layout.unit = 4;
    layout.units = ceil_div(d, payload == Payload::kBytes ? 4 : 8);
    return with_scales(layout, false, penalties);
}

void SlotReader::nibbles(uint32_t* out) const {
    if (layout_.unit == 4) return read_nibbles<4>(layout_, block_ + 4 * lane_, out);
    read_nibbles<1>(layout_, block_ + lane_, out);
}

uint32_t SlotReader::twins_in(const uint8_t* block) const {
    uint8_t differs[kBlock] = {};
    const auto mark = layout_.unit == 4 ? mark_differences<uint32_t> : mark_differences<uint8_t>;
    mark(block_, lane_, block, layout_.units, differs);
    mark_differences<uint16_t>(block_ + layout_.local_at, lane_, block + layout_.local_at,
                               layout_.global_at ? 2 : 1, differs);
    uint32_t twins = 0;
    for (size_t i = 0; i < kBlock; i++) twins |= uint32_t{!differs[i]} << i;
    return twins;
}

void write_slot(const BlockLayout& layout, uint8_t* blocks, size_t position, uint32_t* words, Scales scales,
                float penalty) {
    for (size_t t = 0; t < layout.triples; t++) {
        const uint32_t fourth = words[4 * t + 3];
        for (size_t i = 0; i < 3; i++)
            words[3 * t + i] = (words[4 * t + i] & ~kTopBits) | (fourth << (3 - i) & kTopBits);
    }
    if (layout.triples > 0) {
        for (size_t w = 3 * layout.triples; w < stored_words(layout); w++)
            words[w] = words[w + layout.triples];
    }

    uint8_t* block = blocks + position / kBlock * layout.bytes;
    const size_t lane = position % kBlock, units = layout.units;
    if (layout.unit == 4) {
        for (size_t w = 0; w < units; w++) std::memcpy(block + 4 * (w * kBlock + lane), words + w, 4);
    } else {
        for (size_t i = 0; i < units; i++)
            block[i * kBlock + lane] = reinterpret_cast<const uint8_t*>(words)[i];
    }
    write_scales(layout, block, lane, scales);
    if (layout.penalty_at) std::memcpy(block + layout.penalty_at + 4 * lane, &penalty, 4);
}

void rows_to_blocks(const Codec& codec, const BlockLayout& layout, const RowRun& run, const QueryTable* table,
                    uint8_t* blocks, Scratch& scratch) {
    const auto [rows, stride, count, readable, next, penalties] = run;
    const Format& format = codec.first();
    const size_t lead = round_up(kPrefetchBytes / stride + 1, kBlock);
    for (size_t first = 0; first < count; first += kBlock) {
        const size_t lanes = std::min(kBlock, count - first);
        const uint8_t* row = rows + first * stride;
        uint8_t* block = blocks + first / kBlock * layout.bytes;
        if (format.bits == 3) {
            for (size_t lane = 0; lane < lanes; lane++, row += stride) {
                format.unpack(row, scratch.nibbles.data());
                write_slot(layout, block, lane, scratch.nibbles.data(), format.scales(row), 0);
            }
        } else {
            const size_t wanted = first + lead;
            const uint8_t* ahead = wanted < readable ? rows + wanted * stride
                                   : next            ? next + (wanted - round_up(readable, kBlock)) * stride
                                                     : row;
            if ((readable - first) * stride < kBlock * stride + 64) {  // the kernel would read past the end
                uint8_t* copy = scratch.rows.ensure(kBlock * stride + 64);
                row = static_cast<const uint8_t*>(std::memcpy(copy, row, lanes * stride));
            }
            if (layout.payload == Payload::kSums) {
                codec.kernels.sum_rows(format, *table, row, stride, ahead, block);
            } else {
                codec.kernels.interleave(layout, row, stride, ahead, block);
            }
            copy_scales(format, layout, row, stride, block);
        }
        if (!layout.penalty_at) continue;
        // A copy of known size is a few moves; any other is a slow string instruction.
        if (lanes == kBlock) {
            std::memcpy(block + layout.penalty_at, penalties + first, 4 * kBlock);
        } else {
            std::memcpy(block + layout.penalty_at, penalties + first, 4 * lanes);
        }
    }
}

}  // namespace rslm
