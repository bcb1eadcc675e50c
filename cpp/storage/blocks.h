// Moves codes between rows and the interleaved blocks that the kernels scan.
#pragma once

#include "codec/codec.h"

namespace rslm {

BlockLayout code_layout(const Format& format, const Kernels& kernels, bool penalties);
BlockLayout sum_layout(const Format& format, bool penalties);
/// For Payload::kBytes or Payload::kLevels.
BlockLayout centroid_layout(Payload payload, size_t d, bool penalties);

/// Queries take turns on a run of blocks of this size, which stays in the L2 cache.
constexpr size_t kRunBytes = 256 << 10;

/// The vectors in as many pairs of blocks as fit, and in one at least.
inline size_t vectors_in(size_t bytes, const BlockLayout& layout) {
    return (bytes < 2 * layout.bytes ? 1 : bytes / (2 * layout.bytes)) * 2 * kBlock;
}

/// Reads one vector of an array of blocks.
class SlotReader {
public:
    SlotReader(const BlockLayout& layout, const uint8_t* blocks, size_t position)
        : layout_(layout), block_(blocks + position / kBlock * layout.bytes), lane_(position % kBlock) {}

    Scales scales() const {
        Scales scales;
        std::memcpy(&scales.local, block_ + layout_.local_at + 2 * lane_, 2);
        if (layout_.global_at) std::memcpy(&scales.global, block_ + layout_.global_at + 2 * lane_, 2);
        return scales;
    }

    float penalty() const {
        float penalty = 0;
        if (layout_.penalty_at) std::memcpy(&penalty, block_ + layout_.penalty_at + 4 * lane_, 4);
        return penalty;
    }

    /// Only where there are no triples.
    Nibbles in_place() const {
        return {block_ + layout_.unit * lane_, 4 * kBlock, layout_.unit == 4 ? 1 : uint32_t{kBlock}};
    }
    /// A bit for each vector of another block, set if it has this one's nibbles and scales.
    uint32_t twins_in(const uint8_t* block) const;
    /// Leaves unspecified what Format::unpack does.
    void nibbles(uint32_t* out) const;

    /// Asks for the vector's first cache lines; the hardware follows on from there.
    void prefetch() const {
        const size_t end = layout_.local_at < kPrefetchBytes ? layout_.local_at : kPrefetchBytes;
        const size_t step = layout_.unit == 4 ? 128 : 64;
        for (size_t at = lane_ * layout_.unit; at < end; at += step) prefetch_line(block_ + at);
        prefetch_line(block_ + layout_.local_at);
        prefetch_line(block_ + layout_.global_at);
    }

private:
    static constexpr size_t kPrefetchBytes = 8192;

    const BlockLayout& layout_;
    const uint8_t* block_;
    size_t lane_;
};

/// Writes one vector of an array of blocks. Destroys `words`, which are nibbles or bytes as the layout has
/// it.
void write_slot(const BlockLayout& layout, uint8_t* blocks, size_t position, uint32_t* words, Scales scales,
                float penalty);

/// Consecutive rows.
struct RowRun {
    const uint8_t* rows;
    size_t stride;
    size_t count;
    size_t readable;         ///< rows that follow `rows` in memory: `count` or more
    const uint8_t* next;     ///< what will be read after those, or null
    const float* penalties;  ///< read if the layout has them
};

/// Lays out the first stage of some rows as blocks. `table` is read for Payload::kSums.
void rows_to_blocks(const Codec& codec, const BlockLayout& layout, const RowRun& run, const QueryTable* table,
                    uint8_t* blocks, Scratch& scratch);

}  // namespace rslm
