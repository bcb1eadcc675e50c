#include "routing/rounded_centroids.h"

#include <algorithm>
#include <cmath>

#include "kernels/dither.h"

namespace rslm {
namespace {

// A nibble `j` stands for `j - kNibbleMiddle` steps, less the dither.
constexpr float kNibbleMiddle = 7.5f;
// A whole byte is centred this much higher, so that it has levels to either side whatever its low nibble is.
constexpr float kByteShift = 0.5f;
// A dither that is subtracted again leaves this share of the error of one that is not.
constexpr float kSubtractedDither = 0.7072f;

// Scanning fewer bytes than this, nibbles could save next to nothing.
constexpr size_t kLeastForNibbles = 48 << 10;
// How wide their bounds are is tried with this many centroids for vectors, each to find this many.
constexpr size_t kTrials = 16, kTrialCount = 12;
// Scoring a centroid in float takes as long as scanning its floats, and this many bytes more.
constexpr size_t kScoringOverhead = 1024;

void reset_nominees(const Kernels& kernels, size_t count, Shortlist& nominees) {
    nominees.reset(kernels, count, count == 1 ? 32 : 3 * count + 128);
}

void make_room(Shortlist& nominees) {
    if (nominees.size > nominees.limit && !nominees.make_room()) nominees.widen();
}

}  // namespace

RoundedCentroids::RoundedCentroids(const Centroids& centroids, size_t slots, const uint32_t* list_of_slot,
                                   Payload payload)
    : centroids_(centroids),
      slots_(slots),
      list_of_slot_(list_of_slot),
      layout_(centroid_layout(payload, centroids.d, centroids.l2)),
      blocks_(ceil_div(slots, kBlock) * layout_.bytes),
      dither_(payload == Payload::kLevels ? padded(centroids.d) : 0) {
    const Kernels& kernels = centroids.kernels;
    const size_t d = centroids.d;
    for (size_t i = 0; i < dither_.size(); i++)
        dither_[i] = kCentroidDither.values[i % kDitherPeriod] + (i % 8 < 4 ? kByteShift : 0);
    Buffer<uint32_t> words(layout_.units);
    Buffer<float> difference(padded(d));
    float* offset = difference.data();
    for (size_t slot = 0; slot < slots; slot++) {
        const size_t list = list_of_slot ? list_of_slot[slot] : slot;
        kernels.combine(d, 1, centroids.rotated(list), -1, centroids.origin(), offset);
        const Scales step = payload == Payload::kLevels ? round_to_nibbles(offset, words.data())
                                                        : round_to_bytes(offset, list, words.data());
        const float squared = kernels.inner(d, offset, offset), norm = std::sqrt(squared);
        write_slot(layout_, blocks_.data(), slot, words.data(), step, squared);
        // Each coordinate is off by less than a step, and by about 0.41 of one.
        longest_rounded_ =
            std::max(longest_rounded_, norm / step.residual_weight() + 0.5f * std::sqrt(float(d)));
        longest_offset_ = std::max(longest_offset_, norm);
        const float* c = centroids.rotated(list);
        longest_centroid_ = std::max(longest_centroid_, std::sqrt(kernels.inner(d, c, c)));
    }
}

Scales RoundedCentroids::round_to_bytes(const float* offset, size_t list, uint32_t* words) {
    // A 126th, so that the peak still fits a byte after the step is rounded.
    const Scales step{
        std::max<uint16_t>(1, UE7M9::encode(centroids_.kernels.peak(centroids_.d, offset) / 126))};
    const float gain = 1 / step.residual_weight();
    auto* bytes = reinterpret_cast<uint8_t*>(words);
    for (size_t i = 0, at = (list + 1) % kDitherPeriod, end = 4 * layout_.units; i < end; at = 0) {
        const size_t count = std::min(end - i, kDitherPeriod - at);
        const float *x = offset + i, *dither = kCentroidDither.values + at;
        for (size_t j = 0; j < count; j++) bytes[i + j] = uint8_t(int32_t(x[j] * gain + 128.5f + dither[j]));
        i += count;
    }
    return step;
}

// A word holds eight coordinates. The low nibbles are the last four, on 16 levels. The high nibbles then
// bring each whole byte as near as they can to one of the first four, so that a scan need not take those out.
Scales RoundedCentroids::round_to_nibbles(const float* offset, uint32_t* words) {
    const Scales step{
        std::max<uint16_t>(1, UE7M9::encode(centroids_.kernels.peak(centroids_.d, offset) / 6.98f))};
    const float gain = 1 / step.residual_weight();
    const auto level = [&](size_t i) { return offset[i] * gain + kNibbleMiddle + dither_[i]; };
    for (size_t w = 0; w < layout_.units; w++) {
        uint32_t word = 0;
        for (size_t i = 0; i < 4; i++) {
            const int32_t low = int32_t(level(8 * w + 4 + i) + 0.5f);
            const int32_t high = int32_t(level(8 * w + i) + 0.5f - float(low) / 16);
            word |= uint32_t(low | high << 4) << 8 * i;
        }
        words[w] = word;
    }
    return step;
}

void RoundedCentroids::make_nibbles(RouterScratch& scratch) const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (tried_nibbles_.load(std::memory_order_relaxed)) return;
    auto nibbles =
        std::make_unique<const RoundedCentroids>(centroids_, slots_, list_of_slot_, Payload::kLevels);
    const SlotRange all{0, uint32_t(slots_)};
    Shortlist nominees;
    size_t total = 0;
    for (size_t i = 0; i < kTrials; i++) {
        const float* c = centroids_.rotated(i * centroids_.count / kTrials);
        nibbles->scan({nullptr, c, centroids_.kernels.inner(centroids_.d, c, c)}, &all, 1, kTrialCount,
                      nominees, scratch);
        nominees.tighten();
        total += nominees.size;
    }
    doubts_ = std::max(0.0f, float(total) / (kTrials * kTrialCount) - 1);
    if (nibbles_pay(slots_, 1)) nibbles_ = std::move(nibbles);
    tried_nibbles_.store(true, std::memory_order_release);
}

// They save half the bytes of a scan, but their wider bounds leave more centroids to be scored in float.
bool RoundedCentroids::nibbles_pay(size_t scanned, size_t count) const {
    const size_t d = centroids_.d;
    return float(d * scanned / 2) > doubts_ * float((count / 2 + 4) * (4 * d + kScoringOverhead));
}

ListTerms RoundedCentroids::prepare(const RoutedVector& vector, QueryTable& table,
                                    RouterScratch& scratch) const {
    const Kernels& kernels = centroids_.kernels;
    const size_t d = centroids_.d;
    const float* q = vector.rotated;
    if (centroids_.l2) {
        kernels.combine(d, 1, q, -1, centroids_.origin(), scratch.offset.data());
        q = scratch.offset.data();
    }
    if (layout_.payload == Payload::kLevels) {
        kernels.byte_table(d, q, longest_rounded_ / kSubtractedDither, table);
        table.bias = table.bias * (kNibbleMiddle / 128) - kernels.inner(d, q, dither_.data());
        table.step /= 16;
        table.margin *= kSubtractedDither;
    } else {
        kernels.byte_table(d, q, longest_rounded_, table);
    }
    if (!centroids_.l2) {
        const float size = std::sqrt(vector.squared_norm) * longest_centroid_;
        return {kernels.inner(d, q, centroids_.origin()), 0, kRoundingSlack * size};
    }
    table.count_twice();
    const float squared = kernels.inner(d, q, q), reach = std::sqrt(squared) + longest_offset_;
    // The rotation rounds at the centroids' own size.
    return {-squared, 0, kRoundingSlack * reach * (reach + longest_centroid_)};
}

void RoundedCentroids::nominate(const RoutedVector* vectors, size_t n, size_t count,
                                RouterScratch& scratch) const {
    const SlotRange all{0, uint32_t(slots_)};
    if (n == 1) return nominate_among(*vectors, &all, 1, count, scratch.nominees[0], scratch);
    const size_t stride = round_up(padded(centroids_.d), 64);
    scratch.fit(centroids_.d);
    int8_t* entries = scratch.entries.ensure(n * stride);
    QueryTable tables[RouterScratch::kMaxBatch];
    QueryScan scans[RouterScratch::kMaxBatch];
    for (size_t i = 0; i < n; i++) {
        reset_nominees(centroids_.kernels, count, scratch.nominees[i]);
        tables[i].entries = entries + i * stride;
        scans[i] = {&tables[i], &scratch.nominees[i], prepare(vectors[i], tables[i], scratch), 0};
    }
    const size_t step = cached() ? slots_ : vectors_in(kRunBytes, layout_);
    for (size_t first = 0; first < slots_; first += step) {
        BlockRun run{&layout_, block_of(first), std::min(step, slots_ - first), first,
                     cached() ? nullptr : block_of(first + step < slots_ ? first + step : first)};
        for (size_t i = 0; i < n; i += kMaxScanQueries, run.next = nullptr) {
            const size_t together = std::min(kMaxScanQueries, n - i);
            for (size_t at = 0; at < run.size;) {
                at = centroids_.kernels.scan(run, at, scans + i, together);
                for (size_t j = i; j < i + together; j++) make_room(scratch.nominees[j]);
            }
        }
    }
    for (size_t i = 0; i < n; i++) scratch.nominees[i].tighten();
}

void RoundedCentroids::nominate_among(const RoutedVector& vector, const SlotRange* ranges, size_t range_count,
                                      size_t count, Shortlist& out, RouterScratch& scratch) const {
    size_t scanned = 0;
    for (size_t i = 0; i < range_count; i++) scanned += ranges[i].size;
    const bool many = scanned * centroids_.d >= kLeastForNibbles;
    if (many && !tried_nibbles_.load(std::memory_order_acquire)) make_nibbles(scratch);
    const RoundedCentroids& form = many && nibbles_ && nibbles_pay(scanned, count) ? *nibbles_ : *this;
    form.scan(vector, ranges, range_count, count, out, scratch);
}

void RoundedCentroids::scan(const RoutedVector& vector, const SlotRange* ranges, size_t range_count,
                            size_t count, Shortlist& out, RouterScratch& scratch) const {
    scratch.fit(centroids_.d);
    QueryTable table;
    table.entries = scratch.entries.ensure(padded(centroids_.d));
    const ListTerms terms = prepare(vector, table, scratch);
    BlockQueue& queue = scratch.queue;
    queue.start(centroids_.kernels, layout_);
    for (size_t i = 0; i < range_count; i++)
        queue.add(block_of(ranges[i].first), ranges[i].size, ranges[i].first, 0, terms);
    queue.close(cached());
    reset_nominees(centroids_.kernels, count, out);
    queue.scan(table, out, [&] { make_room(out); });
    if (count == 1 || out.size > 3 * count) out.tighten();
}

}  // namespace rslm
