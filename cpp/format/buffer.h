// A cache-line-aligned array of plain values.
#pragma once

#include <cstddef>
#include <cstring>
#include <new>
#include <utility>

#include "format/arena.h"

namespace rslm {

constexpr size_t ceil_div(size_t n, size_t unit) {
    return (n + unit - 1) / unit;
}

constexpr size_t round_up(size_t n, size_t unit) {
    return ceil_div(n, unit) * unit;
}

/// Floats to allocate for a working vector of `d` coordinates. Kernels read whole registers, so
/// every vector handed to one is this long, and zero from `d` on.
constexpr size_t padded(size_t d) {
    return round_up(d, 16) + 32;
}

/// The locality of our prefetches: L2 can wait for more lines at once than L1.
constexpr int kIntoL2 = 2;

/// GCC takes a function that only prefetches for one that does nothing, and drops its calls. The empty
/// statement keeps them.
inline void prefetch_line(const void* at) {
    __builtin_prefetch(at, 0, kIntoL2);
    asm volatile("");
}

/// Asks for the cache lines of `size` bytes, which must be at least one.
inline void prefetch_bytes(const void* at, size_t size) {
    for (size_t i = 0; i < size; i += 64) prefetch_line(static_cast<const char*>(at) + i);
    prefetch_line(static_cast<const char*>(at) + size - 1);
}

constexpr size_t kHugePage = 2 << 20;

/// Asks the system for huge pages in a range that is not yet touched. Scans then wait less for address
/// translation.
void prefer_huge_pages(void* data, size_t bytes);

template <class T>
class Buffer {
public:
    Buffer() = default;
    /// `size` zeroed values.
    explicit Buffer(size_t size) { resize(size); }
    Buffer(Buffer&& other) noexcept { swap(other); }
    Buffer& operator=(Buffer&& other) noexcept {
        swap(other);
        return *this;
    }
    ~Buffer() { arena_ ? arena_->release(data_, size_ * sizeof(T)) : ::operator delete(data_, kAlignment); }

    /// Keeps the values that fit and zeroes new ones. Changes nothing if it throws. The memory comes from
    /// `arena`, if that has room.
    void resize(size_t size, Arena* arena = nullptr) {
        Buffer next;
        if (size > 0) {
            if (size > size_t(-1) / 2 / sizeof(T)) throw std::bad_alloc();
            if (arena && (next.data_ = static_cast<T*>(arena->take(size * sizeof(T))))) {
                next.arena_ = arena;
            } else {
                next.data_ = static_cast<T*>(::operator new(size * sizeof(T), kAlignment));
                if (size * sizeof(T) >= 2 * kHugePage) prefer_huge_pages(next.data_, size * sizeof(T));
            }
            next.size_ = size;
            const size_t kept = size < size_ ? size : size_;
            if (kept > 0) std::memcpy(next.data_, data_, kept * sizeof(T));
            if (!next.arena_)
                std::memset(static_cast<void*>(next.data_ + kept), 0, (size - kept) * sizeof(T));
        }
        swap(next);
    }

    /// Grows to at least `size`, and never shrinks.
    T* ensure(size_t size, Arena* arena = nullptr) {
        if (size > size_) resize(size, arena);
        return data_;
    }

    size_t size() const { return size_; }
    T* data() { return data_; }
    const T* data() const { return data_; }
    T& operator[](size_t i) { return data_[i]; }
    const T& operator[](size_t i) const { return data_[i]; }

private:
    static constexpr std::align_val_t kAlignment{64};

    void swap(Buffer& other) noexcept {
        std::swap(data_, other.data_);
        std::swap(size_, other.size_);
        std::swap(arena_, other.arena_);
    }

    T* data_ = nullptr;
    size_t size_ = 0;
    Arena* arena_ = nullptr;
};

}  // namespace rslm
