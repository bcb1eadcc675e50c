#include "scan/shortlist.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// A huge k costs no memory until that many vectors turn up.
constexpr size_t kFirstLimit = 4096;

}  // namespace

void Shortlist::reset(const Kernels& kernels, size_t k, size_t room) {
    kernels_ = &kernels;
    k_ = k;
    full_limit_ = k + room;
    size = filtered_ = 0;
    threshold = -INFINITY;
    set_limit(std::min(full_limit_, kFirstLimit));
}

void Shortlist::assign(const Shortlist& other) {
    kernels_ = other.kernels_;
    size = 0;
    set_limit(other.size);
    filtered_ = size = other.size;
    std::copy_n(other.upper, size, upper);
    std::copy_n(other.lower, size, lower);
    std::copy_n(other.offset, size, offset);
}

void Shortlist::set_limit(size_t new_limit) {
    if (storage_.size() < 4 * (new_limit + kOverrun)) {
        const size_t stride = round_up(new_limit + kOverrun, 16);
        Buffer<uint32_t> next(4 * stride);
        const void* arrays[] = {upper, lower, offset, probe};
        for (size_t i = 0; i < 4 && size > 0; i++) std::memcpy(&next[i * stride], arrays[i], 4 * size);
        storage_ = std::move(next);
    }
    const size_t stride = storage_.size() / 4;
    upper = reinterpret_cast<float*>(&storage_[0]);
    lower = reinterpret_cast<float*>(&storage_[stride]);
    offset = &storage_[2 * stride];
    probe = &storage_[3 * stride];
    limit = new_limit;
}

void Shortlist::keep(const uint32_t* bits) {
    const size_t first = filtered_, count = size - first;
    size_t kept = first;
    for (size_t at = 0; at < count; at += 32) {
        for (uint32_t left = bits[at / 32]; left != 0; left &= left - 1)
            move(first + at + __builtin_ctz(left), kept++);
    }
    filtered_ = size = kept;
}

void Shortlist::drop_below(float floor) {
    kernels_->drop_below(*this, floor);
    filtered_ = size;
}

float Shortlist::sure_floor(size_t count) {
    if (size <= count) return -INFINITY;
    const float floor = kernels_->kth_floor(upper, size, count, 0, -INFINITY);
    size_t reaching = 0;
    for (size_t i = 0; i < size; i++) reaching += upper[i] >= floor;
    return reaching <= count ? floor : INFINITY;
}

bool Shortlist::make_room() {
    if (limit < full_limit_) {
        if (size > limit / 2) set_limit(std::min(2 * limit, full_limit_));
        if (size <= limit) return true;
    }
    const size_t half_full = (k_ + full_limit_) / 2;
    if (size > half_full) kernels_->tighten(*this, k_, k_ / 8);
    filtered_ = size;
    return size <= half_full + (full_limit_ - k_) / 4;
}

void Shortlist::tighten() {
    if (size > k_) kernels_->tighten(*this, k_, k_ / 32);
    filtered_ = size;
}

void Shortlist::settle(size_t count, Ranking& ranking) {
    for (size_t i = 0; i < size; i++) lower[i] = upper[i] = std::max(-INFINITY, upper[i]);  // NaN ranks last
    if (size > count) {
        threshold = -INFINITY;
        kernels_->tighten(*this, count, 0);
    }
    if (size > count) {  // ties, or scores too far apart to bisect
        const uint32_t last = order(ranking)[count - 1];
        threshold = upper[last];
        size_t kept = 0;
        for (size_t i = 0; i < size; i++) {
            if (upper[i] > threshold || (upper[i] == threshold && i <= last)) move(i, kept++);
        }
        size = kept;
    }
    filtered_ = size;
}

const uint32_t* Shortlist::order(Ranking& ranking) {
    for (size_t i = 0; i < size; i++) upper[i] = std::max(-INFINITY, upper[i]);
    return ranking.order(*kernels_, upper, size);
}

}  // namespace rslm
