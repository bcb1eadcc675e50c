#include "scan/block_queue.h"

#include <algorithm>

namespace rslm {
namespace {

// In blocks. The first stretch is longer, to set a good threshold; the others' bounds stay in the L1 cache.
constexpr size_t kFirstStretch = 128, kStretch = 32;

}  // namespace

void BlockQueue::start(const Kernels& kernels, const BlockLayout& layout) {
    kernels_ = &kernels;
    layout_ = &layout;
    size_ = 0;
    lead_ = std::clamp<size_t>(ceil_div(3 * kLeadBytes / 2, layout.bytes), 2, kMostLead);
    lists_.clear();
    if (passed_.size() > 0) return;
    for (Buffer<float>* values : {&upper_, &weight_, &scratch_}) values->resize((kFirstStretch + 2) * kBlock);
    passed_.resize(kFirstStretch + 1);
}

void BlockQueue::close(bool cached) {
    if (size_ == 0) return;
    std::fill_n(&queue_[size_], lead_ + 1, queue_[size_ - 1]);
    const size_t bytes = std::min(layout_->bytes, kLeadBytes);
    for (size_t i = 0; !cached && i < std::min(lead_, size_); i++) {
        const uint8_t* block = queue_[i].block;
        for (size_t at = 0; at < bytes; at += 64) prefetch_line(block + at);
    }
}

void BlockQueue::estimate(const QueryTable& table, float* upper) {
    for (size_t first = 0; first < size_; first += kStretch) {
        const Stretch stretch{lists_.data(),          &queue_[first], std::min(size_ - first, kStretch),
                              upper + first * kBlock, weight_.data(), passed_.data(),
                              scratch_.data()};
        kernels_->bound(*layout_, stretch, lead_, table, INFINITY);
    }
}

Stretch BlockQueue::stretch_from(size_t first, const Shortlist& out) {
    const size_t count = std::min(size_ - first, out.threshold > -INFINITY ? kStretch : kFirstStretch);
    return {lists_.data(),  &queue_[first], count,          upper_.data(),
            weight_.data(), passed_.data(), scratch_.data()};
}

}  // namespace rslm
