// The ids of one list: 4 bytes each, for as long as all fit them.
#pragma once

#include <cstdint>

#include "format/buffer.h"

namespace rslm {

/// Ids of either width, where they lie.
struct IdView {
    explicit operator bool() const { return data != nullptr; }
    const void* address(size_t i) const { return static_cast<const uint8_t*>(data) + i * (narrow ? 4 : 8); }
    int64_t operator[](size_t i) const {
        return narrow ? static_cast<const uint32_t*>(data)[i] : static_cast<const int64_t*>(data)[i];
    }

    const void* data = nullptr;
    bool narrow = false;
};

/// Narrow ids are lent out as a wide copy. Borrowers may keep it and write to it, so until the last one gives
/// it back, that copy is the list. The const functions may be called on several threads at once.
class IdList {
public:
    /// Changes nothing if it throws.
    void reserve(size_t capacity, Arena* arena = nullptr);
    size_t id_bytes() const { return is_wide_ ? 8 : 4; }
    /// For a list whose ids are known not to fit.
    void widen() {
        if (!is_wide_) stay_wide();
    }
    /// Makes sure that `write` can take these without allocating.
    void admit(const int64_t* ids, size_t count);
    void write(size_t offset, size_t count, const int64_t* ids);

    int64_t operator[](size_t offset) const {
        const IdView ids = view();
        return ids ? ids[offset] : lent_id(offset);
    }
    /// Empty while a copy is lent, which may be given back at any time.
    IdView view() const {
        if (is_wide_) return {wide_.data(), false};
        return {__atomic_load_n(&loans_, __ATOMIC_ACQUIRE) == 0 ? narrow_.data() : nullptr, true};
    }

    const int64_t* lend() const;
    void give_back(const int64_t* ids) const;

private:
    int64_t lent_id(size_t offset) const;
    void copy_to_wide() const;
    void stay_wide() const;

    mutable Buffer<uint32_t> narrow_;
    mutable Buffer<int64_t> wide_;
    mutable bool is_wide_ = false;
    mutable size_t loans_ = 0;
};

}  // namespace rslm
