// Which entries of some lists pass a filter whose answers never change.
#pragma once

#include "search/selection.h"

namespace rslm {

class Sketch;
struct IndexModel;

class Passing {
public:
    /// As BlockRun::allowed. Null if none of the list passes.
    const uint32_t* bits(size_t list) const {
        return lists_[list].count > 0 ? lists_[list].bits.data() : nullptr;
    }
    size_t count(size_t list) const { return lists_[list].count; }
    size_t total() const { return total_; }
    /// The entries, whether they pass or not.
    size_t asked() const { return asked_; }
    bool has(size_t list, size_t offset) const {
        return count(list) > 0 && lists_[list].bits[offset / kBlock] >> offset % kBlock & 1;
    }
    /// The lists of which any passes, in order.
    const std::vector<uint32_t>& occupied() const { return occupied_; }

    /// Asks the filter about the lists that have changed. They must have versions.
    void refresh(const Lists& lists, const Filter& filter);

private:
    struct List {
        std::vector<uint32_t> bits;
        uint64_t version = 0;
        size_t count = 0;
    };

    std::vector<List> lists_;
    std::vector<uint32_t> occupied_;
    size_t total_ = 0, asked_ = 0;
    uint64_t version_ = 0;
};

/// Keeps a Passing for each set of lists that one filter is used on. Any thread may call it.
///
/// A search may refresh one in place: it has kept out all changes to the lists, so any other search that
/// reads the same one began after the last change too, and has refreshed it already.
class PassingCache {
public:
    /// Null for lists without versions.
    const Passing* of(const Lists& lists, const Filter& filter);
    /// Of what `of` has just returned for the same lists.
    const Sketch* sketch_of(const Passing& passing, const IndexModel& model, const Lists& lists);

private:
    struct Entry {
        std::weak_ptr<const void> lists;
        std::unique_ptr<Passing> passing;
        std::shared_ptr<Sketch> sketch;  ///< null until a search asks for it
    };

    std::recursive_mutex mutex_;  ///< guards the entries, and their refreshing
    std::vector<Entry> entries_;
};

/// Calls `body(offset)` for each bit that is set among `size`.
template <class Body>
void for_each_bit(const uint32_t* bits, size_t size, Body body) {
    for (size_t at = 0; at < size; at += kBlock) {
        for (uint32_t left = bits[at / kBlock]; left != 0; left &= left - 1) body(at + __builtin_ctz(left));
    }
}

}  // namespace rslm
