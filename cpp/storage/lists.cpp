#include "storage/lists.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {
namespace {

// Offsets are 32 bits wide, in Faiss's direct map as in our candidates, and kernels count them as signed.
constexpr size_t kMaxListSize = 0x7fffff00;

size_t block_bytes(const ListFormat& format, size_t capacity) {
    return capacity / kBlock * format.stored_layout().bytes +
           64;  // a pair of words may end past the last block
}

size_t second_bytes(const ListFormat& format, size_t capacity) {
    return format.second_size > 0 ? capacity * format.second_stride + kRowOverread : 0;
}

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

size_t BlockedCodes::bytes_to_reserve(const ListFormat& format, size_t size, size_t id_bytes) const {
    if (size <= capacity_) return 0;
    const size_t capacity = grown_capacity(capacity_, size);
    return Arena::footprint(block_bytes(format, capacity)) +
           Arena::footprint(second_bytes(format, capacity)) + Arena::footprint(capacity * id_bytes);
}

void BlockedCodes::reserve(const ListFormat& format, size_t size, Arena* arena) {
    if (size <= capacity_) return;
    const size_t capacity = grown_capacity(capacity_, size);
    blocks_.resize(block_bytes(format, capacity), arena);
    if (format.screen) rest_.resize(capacity * format.screen->rest_size + 64);  // Kernels::join reads on
    second_.resize(second_bytes(format, capacity), arena);
    capacity_ = capacity;
}

BlockedCodes BlockedCodes::grown(const ListFormat& format, size_t size, Arena* arena) const {
    BlockedCodes next;
    next.reserve(format, grown_capacity(capacity_, size), arena);
    if (size_ > 0) next.assign(format, *this);
    return next;
}

void BlockedCodes::resize(const ListFormat& format, size_t size) {
    if (size == 0) *this = {};
    reserve(format, size);
    size_ = size;
}

void BlockedCodes::write(const ListFormat& format, size_t list, size_t offset, size_t count,
                         const uint8_t* rows, Scratch& scratch, const Penalties* known) {
    const Format& first = format.codec().first();
    for (size_t i = offset; i < offset + count; i++, rows += format.row_size) {
        uint8_t* second = second_.data() + i * format.second_stride;
        std::copy_n(rows + first.code_size, format.second_size, second);
        const auto [penalty, whole] = known ? *known++ : format.penalties(rows, list, scratch);
        if (format.second_stride > format.second_size)
            std::memcpy(second + format.second_size, &whole, sizeof whole);
        first.unpack(rows, scratch.nibbles.data());
        if (const Screen* screen = format.screen.get()) {
            float norm;
            const Scales scales =
                screen->split(first.scales(rows), &rest_[i * screen->rest_size], norm, scratch);
            raise_to(longest_, norm);
            write_slot(screen->layout, blocks_.data(), i, scratch.screen.data(), scales, penalty);
        } else {
            write_slot(format.layout, blocks_.data(), i, scratch.nibbles.data(), first.scales(rows), penalty);
        }
    }
}

void BlockedCodes::move(const ListFormat& format, size_t list, size_t from, size_t to, Scratch& scratch) {
    uint8_t* row = scratch.rows.ensure(format.row_size);
    read(format, from, 1, row, scratch);
    const Penalties known{SlotReader(format.stored_layout(), blocks_.data(), from).penalty(),
                          whole_penalty(format, from)};
    write(format, list, to, 1, row, scratch, &known);
}

void BlockedCodes::assign(const ListFormat& format, const BlockedCodes& other) {
    resize(format, other.size_);
    std::copy_n(other.blocks_.data(), ceil_div(size_, kBlock) * format.stored_layout().bytes, blocks_.data());
    if (format.screen) std::copy_n(other.rest_.data(), size_ * format.screen->rest_size, rest_.data());
    std::copy_n(other.second_.data(), size_ * format.second_stride, second_.data());
    longest_ = other.longest_;
}

void BlockedCodes::read(const ListFormat& format, size_t offset, size_t count, uint8_t* rows,
                        Scratch& scratch) const {
    const Codec& codec = format.codec();
    for (size_t i = offset; i < offset + count; i++, rows += format.row_size) {
        codec.first().pack(scratch.nibbles.data(), fetch(format, i, scratch), rows);
        std::copy_n(second_row(format, i), format.second_size, rows + codec.first().code_size);
    }
}

Scales BlockedCodes::fetch(const ListFormat& format, size_t offset, Scratch& scratch) const {
    const Screen* screen = format.screen.get();
    const SlotReader slot(format.stored_layout(), blocks_.data(), offset);
    slot.nibbles(screen ? scratch.screen.data() : scratch.nibbles.data());
    return screen ? screen->join(slot.scales(), &rest_[offset * screen->rest_size], scratch) : slot.scales();
}

void BlockedCodes::prefetch(const ListFormat& format, size_t offset, bool just_scanned) const {
    if (!just_scanned) SlotReader(format.stored_layout(), blocks_.data(), offset).prefetch();
    if (format.screen) prefetch_bytes(&rest_[offset * format.screen->rest_size], format.screen->rest_size);
}

uint32_t BlockedCodes::twins(const ListFormat& format, size_t offset, size_t block) const {
    const BlockLayout& layout = format.stored_layout();
    uint32_t twins = SlotReader(layout, blocks_.data(), offset).twins_in(&blocks_[block * layout.bytes]);
    for (size_t lane = 0; format.screen && lane < kBlock; lane++) {
        const size_t size = format.screen->rest_size;
        if (twins >> lane & 1 &&
            std::memcmp(&rest_[offset * size], &rest_[(block * kBlock + lane) * size], size) != 0)
            twins ^= 1u << lane;
    }
    return twins;
}

void Lists::read(const ListFormat& format, size_t list, size_t offset, size_t count, uint8_t* rows) const {
    if (const BlockedCodes* codes = blocked(list))
        return codes->read(format, offset, count, rows, thread_scratch(format.codec().d));
    for (size_t i = offset; i < offset + count; i++)
        rows = std::copy_n(BorrowedRows(*this, list, row(list, i)).data, format.row_size, rows);
}

const float* PenaltyCache::get(const ListFormat& format, size_t list, const uint8_t* rows, size_t count,
                               Scratch& scratch) const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (known_ < count) {
        values_.resize(count);
        format.model.penalties(rows + known_ * format.row_size, format.row_size, count - known_, list,
                               &values_[known_], scratch);
        __atomic_store_n(&known_, count, __ATOMIC_RELEASE);
    }
    return values_.data();
}

float* PenaltyCache::whole(size_t offset, size_t count) const {
    if (__atomic_load_n(&whole_count_, __ATOMIC_ACQUIRE) < count) {
        const std::lock_guard<std::mutex> lock(mutex_);
        wholes_.resize(count, NAN);
        __atomic_store_n(&whole_count_, count, __ATOMIC_RELEASE);
    }
    return &wholes_[offset];
}

void PenaltyCache::clear() {
    values_ = std::vector<float>();
    wholes_ = std::vector<float>();
    known_ = whole_count_ = 0;
}

}  // namespace rslm
