// Where codes live: blocks that we own, or rows that anyone may.
#pragma once

#include <cmath>
#include <mutex>
#include <vector>

#include "storage/id_list.h"
#include "storage/links.h"
#include "storage/list_format.h"
#include "storage/versions.h"

namespace rslm {

/// Throws std::length_error if no list can be that long.
void check_list_size(size_t size);
/// Room for `size` codes: just enough after a large step, and a sixteenth more after a small one.
size_t grown_capacity(size_t capacity, size_t size);

/// The codes of one list. What is scanned lies in blocks. What is fetched at random lies in rows: any second
/// stage, and the part of the first that a screen leaves out.
class BlockedCodes {
public:
    size_t size() const { return size_; }
    size_t capacity() const { return capacity_; }
    const uint8_t* blocks() const { return blocks_.data(); }
    /// Behind a screen: no reconstruction is longer than this.
    float longest() const { return longest_; }
    const uint8_t* second_row(const ListFormat& format, size_t offset) const {
        return second_.data() + offset * format.second_stride;
    }
    /// Of both stages, where Model::expands says so.
    float whole_penalty(const ListFormat& format, size_t offset) const {
        float penalty = 0;
        if (format.second_stride > format.second_size)
            std::memcpy(&penalty, second_row(format, offset) + format.second_size, sizeof penalty);
        return penalty;
    }
    /// A bit for each vector of a block, set if its first stage equals that at `offset`.
    uint32_t twins(const ListFormat& format, size_t offset, size_t block) const;

    void reserve(const ListFormat& format, size_t size, Arena* arena = nullptr);
    /// The same, in a copy: these can be read meanwhile.
    BlockedCodes grown(const ListFormat& format, size_t size, Arena* arena) const;
    /// What that takes of an arena, with `id_bytes` more for each code.
    size_t bytes_to_reserve(const ListFormat& format, size_t size, size_t id_bytes) const;
    /// New codes are unspecified. Gives memory back at zero, and never throws on the way down.
    void resize(const ListFormat& format, size_t size);
    /// `known` has ListFormat::penalties of each row, or is null.
    void write(const ListFormat& format, size_t list, size_t offset, size_t count, const uint8_t* rows,
               Scratch& scratch, const Penalties* known = nullptr);
    /// Puts the code at `from` in the place of that at `to`.
    void move(const ListFormat& format, size_t list, size_t from, size_t to, Scratch& scratch);
    void read(const ListFormat& format, size_t offset, size_t count, uint8_t* rows, Scratch& scratch) const;
    /// Takes the codes of a list of the same format as they lie.
    void assign(const ListFormat& format, const BlockedCodes& other);
    /// A code's first stage: in its block if kernels can read it there, or else in `scratch.nibbles`.
    CodeView view(const ListFormat& format, size_t offset, Scratch& scratch) const {
        const BlockLayout& layout = format.layout;
        const bool in_place =
            format.codec().first().banded || (layout.unit == 4 && layout.triples == 0 && !format.screen);
        if (!in_place) return {scratch.nibbles.data(), fetch(format, offset, scratch)};
        const SlotReader slot(layout, blocks_.data(), offset);
        return {slot.in_place(), slot.scales(), slot.penalty()};
    }
    /// Prefetches for `view`. `just_scanned` says that the code's block is in the cache.
    void prefetch(const ListFormat& format, size_t offset, bool just_scanned = false) const;

private:
    /// Leaves a code's first nibbles in `scratch.nibbles`, and returns their scales.
    Scales fetch(const ListFormat& format, size_t offset, Scratch& scratch) const;

    size_t size_ = 0, capacity_ = 0;
    float longest_ = 0;
    Buffer<uint8_t> blocks_, rest_, second_;
};

/// Model::penalties of rows that change only by growing, worked out when a search first needs them.
class PenaltyCache {
public:
    const float* get(const ListFormat& format, size_t list, const uint8_t* rows, size_t count,
                     Scratch& scratch) const;
    /// One of those, or NaN if no search has asked for it yet.
    float known(size_t offset) const {
        return offset < __atomic_load_n(&known_, __ATOMIC_ACQUIRE) ? values_[offset] : NAN;
    }
    /// Where the penalty of a whole code is kept, among `count`: NaN until its user has worked it out.
    float* whole(size_t offset, size_t count) const;
    void clear();

private:
    mutable std::mutex mutex_;
    mutable std::vector<float> values_, wholes_;
    mutable size_t known_ = 0, whole_count_ = 0;  ///< their sizes, which are read without the lock
};

/// What a search sees of an index's lists.
class Lists {
public:
    virtual ~Lists() = default;
    virtual size_t size(size_t list) const = 0;
    virtual int64_t id(size_t list, size_t offset) const = 0;
    /// Null if the list is rows.
    virtual const BlockedCodes* blocked(size_t list) const = 0;

    /// All rows, or one. Each call is paired with `release`.
    virtual const uint8_t* rows(size_t list) const = 0;
    virtual const uint8_t* row(size_t list, size_t offset) const = 0;
    virtual void release(size_t /*list*/, const uint8_t* /*rows*/) const {}
    /// Where the list's ids and rows lie, if that can be told at no cost and they stay there. Otherwise null.
    /// R codes among such rows are followed by kRowOverread bytes that may be read.
    virtual IdView resident_ids(size_t /*list*/) const { return {}; }
    virtual const uint8_t* resident_rows(size_t /*list*/) const { return nullptr; }
    /// Null if the rows may change unseen.
    virtual const PenaltyCache* penalties(size_t /*list*/) const { return nullptr; }
    /// The copies of spilled vectors, by second list, or null. Their ids are the places of the own codes.
    virtual const Lists* copies() const { return nullptr; }
    virtual const Links* links() const { return nullptr; }
    /// Null if the ids may change unseen.
    virtual const Versions* versions() const { return nullptr; }

    /// Copies rows out, wherever they live.
    void read(const ListFormat& format, size_t list, size_t offset, size_t count, uint8_t* rows) const;
};

/// A *place* says where a vector's own code lies. It is the id of the vector's copy.
constexpr int64_t place_of(size_t list, size_t offset) {
    return int64_t(list << 32 | offset);
}
constexpr size_t list_at(int64_t place) {
    return uint64_t(place) >> 32;
}
constexpr size_t offset_at(int64_t place) {
    return uint32_t(place);
}

/// Places that are mapped from a file have passed no checksum.
inline bool holds_place(const Lists& lists, size_t nlist, int64_t place) {
    return list_at(place) < nlist && offset_at(place) < lists.size(list_at(place));
}

/// Releases rows at the end of a scope.
struct BorrowedRows {
    BorrowedRows(const Lists& from, size_t number, const uint8_t* rows)
        : lists(from), list(number), data(rows) {}
    BorrowedRows(const BorrowedRows&) = delete;
    ~BorrowedRows() { lists.release(list, data); }

    const Lists& lists;
    size_t list;
    const uint8_t* data;
};

}  // namespace rslm
