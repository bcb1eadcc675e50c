#include "search/lists.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {
namespace {

// Offsets are 32 bits wide, in Faiss's direct map as in our candidates, and kernels count them as signed.
constexpr size_t kMaxListSize = 0x7fffff00;

// Threads may write to different places of one list at once.
void raise_to(float& shared, float value) {
    float known;
    __atomic_load(&shared, &known, __ATOMIC_RELAXED);
    while (value > known &&
           !__atomic_compare_exchange(&shared, &known, &value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
        continue;
}

}  // namespace

void check_list_size(size_t size) {
    if (size > kMaxListSize) throw std::length_error("one list cannot hold more than 2147483392 vectors");
}

size_t grown_capacity(size_t capacity, size_t size) {
    check_list_size(size);
    return round_up(std::max(size, capacity + capacity / 16), kBlock);
}

void BlockedCodes::reserve(const Model& model, size_t size) {
    if (size <= capacity_) return;
    const size_t capacity = grown_capacity(capacity_, size);
    blocks_.resize(capacity / kBlock * model.stored_layout().bytes +
                   64);  // a pair of words may end past the last block
    if (model.screen) rest_.resize(capacity * model.screen->rest_size + 64);  // Kernels::join reads on
    second_.resize(capacity * model.codec().second_size());
    capacity_ = capacity;
}

void BlockedCodes::resize(const Model& model, size_t size) {
    if (size == 0) *this = {};
    reserve(model, size);
    size_ = size;
}

void BlockedCodes::write(const Model& model, size_t list, size_t offset, size_t count, const uint8_t* rows,
                         Scratch& scratch) {
    const Codec& codec = model.codec();
    const Format& first = codec.first();
    for (size_t i = offset; i < offset + count; i++, rows += codec.code_size) {
        float penalty = 0;
        if (model.l2) model.penalties(rows, 1, list, &penalty, scratch);
        first.unpack(rows, scratch.nibbles.data());
        if (const Screen* screen = model.screen.get()) {
            float norm;
            const Scales scales =
                screen->split(first.scales(rows), &rest_[i * screen->rest_size], norm, scratch);
            raise_to(longest_, norm);
            write_slot(screen->layout, blocks_.data(), i, scratch.screen.data(), scales, penalty);
        } else {
            write_slot(model.layout, blocks_.data(), i, scratch.nibbles.data(), first.scales(rows), penalty);
        }
        std::copy_n(rows + first.code_size, codec.second_size(), second_.data() + i * codec.second_size());
    }
}

void BlockedCodes::read(const Model& model, size_t offset, size_t count, uint8_t* rows,
                        Scratch& scratch) const {
    const Codec& codec = model.codec();
    for (size_t i = offset; i < offset + count; i++, rows += codec.code_size) {
        codec.first().pack(scratch.nibbles.data(), fetch(model, i, scratch), rows);
        std::copy_n(second_.data() + i * codec.second_size(), codec.second_size(),
                    rows + codec.first().code_size);
    }
}

Scales BlockedCodes::fetch(const Model& model, size_t offset, Scratch& scratch) const {
    const Screen* screen = model.screen.get();
    const SlotReader slot(model.stored_layout(), blocks_.data(), offset);
    slot.nibbles(screen ? scratch.screen.data() : scratch.nibbles.data());
    return screen ? screen->join(slot.scales(), &rest_[offset * screen->rest_size], scratch) : slot.scales();
}

void BlockedCodes::prefetch(const Model& model, size_t offset, bool just_scanned) const {
    if (!just_scanned) SlotReader(model.stored_layout(), blocks_.data(), offset).prefetch();
    if (model.screen) prefetch_bytes(&rest_[offset * model.screen->rest_size], model.screen->rest_size);
}

const float* PenaltyCache::get(const Model& model, size_t list, const uint8_t* rows, size_t count,
                               Scratch& scratch) const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (const size_t known = values_.size(); known < count) {
        values_.resize(count);
        model.penalties(rows + known * model.codec().code_size, count - known, list, &values_[known],
                        scratch);
    }
    return values_.data();
}

Scratch& thread_scratch(size_t d) {
    thread_local Scratch scratch;
    scratch.fit(d);
    return scratch;
}

}  // namespace rslm
