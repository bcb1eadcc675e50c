// Lists in memory: blocks of codes, and their ids.
#pragma once

#include "routing/workers.h"
#include "storage/lists.h"
#include "store/gate.h"

namespace rslm {

/// Vectors to append. Those whose list is negative are skipped.
struct Arrivals {
    size_t count;
    const int64_t *lists, *ids;
    const uint8_t* rows;
};

/// How many more vectors a list is to hold.
struct Growth {
    uint32_t list, count;
};

/// In the order of the lists. Negative ones are skipped.
std::vector<Growth> growth_of(size_t nlist, size_t n, const int64_t* lists);

/// Functions that take a Gate close it themselves, for as short a time as they can; it may be null if nobody
/// reads. For the others that is up to the caller, and several threads may change different lists.
class BlockedLists final : public Lists {
public:
    /// `wide_ids` says that ids are known not to fit 4 bytes.
    BlockedLists(size_t nlist, bool wide_ids) : lists_(nlist), wide_ids_(wide_ids) {}

    /// Before there are any codes. It must outlive its use here.
    void set_format(const ListFormat& format);
    bool holds_nothing() const;

    size_t size(size_t list) const override { return lists_[list].codes.size(); }
    int64_t id(size_t list, size_t offset) const override { return lists_[list].ids[offset]; }
    const BlockedCodes* blocked(size_t list) const override { return &lists_[list].codes; }
    IdView resident_ids(size_t list) const override { return lists_[list].ids.view(); }
    const uint8_t* rows(size_t list) const override { return unpack(list, 0, size(list)); }
    const uint8_t* row(size_t list, size_t offset) const override { return unpack(list, offset, 1); }
    void release(size_t, const uint8_t* rows) const override { delete[] rows; }
    const IdList& ids(size_t list) const { return lists_[list].ids; }

    /// Lists that grow together lie on huge pages together.
    void make_room(const std::vector<Growth>& growth, Gate* gate, const Workers& workers);
    /// Calls `published(offsets)` before the gate opens again. The order within a list is that of the
    /// arrivals. If this throws, some of them may have been appended.
    void append(const Arrivals& arrivals, Gate* gate, const Workers& workers,
                const std::function<void(const size_t* offsets)>& published);

    void reserve(size_t list, size_t size);
    /// New entries are unspecified. Never throws on the way down.
    void resize(size_t list, size_t size);
    /// May go past the end of the list, which then grows. Changes nothing if it throws.
    void write(size_t list, size_t offset, size_t count, const int64_t* ids, const uint8_t* rows,
               const Penalties* known = nullptr);
    void set_id(size_t list, size_t offset, int64_t id) { lists_[list].ids.write(offset, 1, &id); }
    /// The last entry of the list fills the hole.
    void take_out(size_t list, size_t offset);
    /// Takes the entries of a list of the same format.
    void assign(size_t list, const BlockedLists& other);

private:
    struct List {
        BlockedCodes codes;
        IdList ids;
    };

    const ListFormat& format() const;
    const uint8_t* unpack(size_t list, size_t offset, size_t count) const;

    std::vector<List> lists_;
    const bool wide_ids_;
    const ListFormat* format_ = nullptr;
};

}  // namespace rslm
