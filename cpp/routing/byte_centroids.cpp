#include "routing/byte_centroids.h"

#include <algorithm>
#include <cmath>

#include "kernels/dither.h"

namespace rslm {

ByteCentroids::ByteCentroids(const Centroids& centroids, size_t slots, const uint32_t* list_of_slot)
    : layout(byte_layout(centroids.d, centroids.l2)),
      centroids_(centroids),
      blocks_(ceil_div(slots, kBlock) * layout.bytes) {
    const Kernels& kernels = centroids.kernels;
    const size_t d = centroids.d;
    Buffer<uint32_t> words(layout.units);
    auto* bytes = reinterpret_cast<uint8_t*>(words.data());
    Buffer<float> difference(padded(d));
    float* offset = difference.data();
    for (size_t slot = 0; slot < slots; slot++) {
        const size_t list = list_of_slot ? list_of_slot[slot] : slot;
        kernels.combine(d, 1, centroids.rotated(list), -1, centroids.origin(), offset);
        // A 126th, so that the peak still fits a byte after the step is rounded.
        const Scales step{std::max<uint16_t>(1, UE7M9::encode(kernels.peak(d, offset) / 126))};
        const float gain = 1 / step.residual_weight();
        int64_t squared_bytes = 0;
        for (size_t i = 0; i < 4 * words.size(); i++) {
            bytes[i] =
                uint8_t(offset[i] * gain + 128.5f + kDither.values[(7 * i + list + 1) % kDitherPeriod]);
            squared_bytes += (bytes[i] - 128) * (bytes[i] - 128);
        }
        const float squared = kernels.inner(d, offset, offset);
        write_slot(layout, blocks_.data(), slot, words.data(), step, squared);
        const float* plain = centroids.plain(list);
        longest_bytes_ = std::max(longest_bytes_, std::sqrt(float(squared_bytes)));
        longest_offset_ = std::max(longest_offset_, std::sqrt(squared));
        longest_centroid_ = std::max(longest_centroid_, std::sqrt(kernels.inner(d, plain, plain)));
    }
}

QueryScan ByteCentroids::prepare(const RoutedVector& vector, QueryTable& table, int8_t* entries,
                                 Shortlist& out, RouterScratch& scratch) const {
    const Kernels& kernels = centroids_.kernels;
    const size_t d = centroids_.d;
    table.entries = entries;
    if (!centroids_.l2) {
        kernels.byte_table(d, vector.rotated, longest_bytes_, table);
        const float size = std::sqrt(vector.squared_norm) * longest_centroid_;
        return {&table,
                &out,
                {kernels.inner(d, vector.rotated, centroids_.origin()), 0, kRoundingSlack * size},
                0};
    }
    float* offset = scratch.offset.data();
    kernels.combine(d, 1, vector.rotated, -1, centroids_.origin(), offset);
    kernels.byte_table(d, offset, longest_bytes_, table);
    table.count_twice();
    const float squared = kernels.inner(d, offset, offset), reach = std::sqrt(squared) + longest_offset_;
    // The rotation rounds at the centroids' own size.
    return {&table, &out, {-squared, 0, kRoundingSlack * reach * (reach + longest_centroid_)}, 0};
}

void ByteCentroids::scan(size_t first, size_t size, const uint8_t* next, const QueryScan* scans,
                         size_t count) const {
    const BlockRun run{&layout, block_of(first), size, first, next};
    for (size_t at = 0; at < size;) {
        at = centroids_.kernels.scan(run, at, scans, count);
        for (size_t i = 0; i < count; i++) {
            auto& out = static_cast<Shortlist&>(*scans[i].out);
            if (out.size > out.limit && !out.make_room()) out.widen();
        }
    }
}

}  // namespace rslm
