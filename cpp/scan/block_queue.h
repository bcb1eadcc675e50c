// Lines up the blocks of many short lists, for one query to scan them as if they were one.
#pragma once

#include <vector>

#include "scan/shortlist.h"

namespace rslm {

/// Prefetching then runs on across the ends of lists. And as a stretch of scores is known before any is
/// shortlisted, the threshold can be raised first.
///
/// Use: `start`, `add` each list, `close`, then `scan`.
class BlockQueue {
public:
    void start(const Kernels& kernels, const BlockLayout& layout);
    /// `first_offset` and `probe` go into the candidates. `allowed` is as in BlockRun.
    void add(const uint8_t* blocks, size_t size, size_t first_offset, size_t probe, ListTerms terms,
             const uint32_t* allowed = nullptr) {
        const size_t count = ceil_div(size, kBlock), bytes = layout_->bytes;
        if (size_ + count + kMostLead + 1 > queue_.size()) queue_.resize(2 * (size_ + count) + kMostLead + 1);
        const auto list = uint32_t(lists_.size());
        lists_.emplace_back() = {terms, uint32_t(probe)};
        QueuedBlock* to = &queue_[size_];
        for (size_t i = 0; i < count; i++) {
            const uint32_t inside = i + 1 < count ? ~0u : ~0u >> -size % kBlock;
            *to = {blocks + i * bytes, uint32_t(first_offset + i * kBlock), list,
                   allowed ? allowed[i] & inside : inside};
            to += to->held != 0;
        }
        size_ = size_t(to - queue_.data());
    }
    /// In blocks.
    size_t size() const { return size_; }
    /// Asks for the first bytes, unless they are likely to be `cached`.
    void close(bool cached = false);

    /// Appends to `out`, and calls `make_room()` whenever that is over its limit. No filter may turn its
    /// candidates away afterwards.
    template <class MakeRoom>
    void scan(const QueryTable& table, Shortlist& out, MakeRoom make_room) {
        for (size_t first = 0; first < size_;) {
            const Stretch stretch = stretch_from(first, out);
            first += stretch.count;
            const size_t passed = kernels_->bound(*layout_, stretch, lead_, table, out.threshold);
            if (passed > 2 * out.k() + 16)
                out.threshold = kernels_->narrow(stretch, table, out.k(), out.threshold);
            while (passed > 0 && !kernels_->append(stretch, table, out)) make_room();
        }
    }

    /// Writes the upper bound of every vector, 32 for each block and for one more.
    void estimate(const QueryTable& table, float* upper);

private:
    static constexpr size_t kMostLead = 64;

    Stretch stretch_from(size_t first, const Shortlist& out);

    const Kernels* kernels_ = nullptr;
    const BlockLayout* layout_ = nullptr;
    size_t size_ = 0, lead_ = 0;
    std::vector<QueuedList> lists_;
    Buffer<QueuedBlock> queue_;
    Buffer<float> upper_, weight_, scratch_;
    Buffer<uint32_t> passed_;
};

}  // namespace rslm
