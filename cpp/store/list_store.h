// The one owner of an IVF index's lists, and of all that follows from them: copies, links and versions.
//
// Threads: the const functions only read, and need Gate::Reading or the turn. The others need the turn. Those
// that take a Gate close it themselves, in short steps; it may be null if nobody reads. For the rest the
// caller has closed it.
//
// Invariants, whenever the gate is open:
//   - Each copy stands for the own code at its place, and none has two.
//   - A list's version has risen if its ids have changed.
//   - Only the last codes of a list lack their copies and links. `settle` makes those, and ends every change.
#pragma once

#include "store/copies.h"

namespace rslm {

/// What is derived from the own codes.
struct Derived {
    bool spills() const { return spill_cutoff >= 0; }
    bool any() const { return spills() || links > 0; }
    bool operator==(const Derived& other) const {
        return spill_cutoff == other.spill_cutoff && links == other.links;
    }

    float spill_cutoff = -1;  ///< as in Copies
    size_t links = 0;         ///< for each vector
};

class ListStore final : public Lists {
public:
    using ModelPtr = std::shared_ptr<const IndexModel>;

    /// Empty lists in memory, which need a model before they take codes.
    explicit ListStore(size_t nlist);
    /// Over lists that exist. Only BlockedLists can be changed through this. Those that are not `steady` are
    /// changed elsewhere: see `is_behind`.
    ListStore(ModelPtr model, std::shared_ptr<Lists> own, bool steady);

    /// Null before training.
    const ModelPtr& model() const { return model_; }
    /// For lists in memory that hold nothing. Turns off all that is derived.
    void set_model(ModelPtr model);
    /// Null unless the lists are in memory.
    const BlockedLists* in_memory() const { return blocks_; }

    size_t size(size_t list) const override { return blocks_ ? blocks_->size(list) : own_->size(list); }
    int64_t id(size_t list, size_t offset) const override { return own_->id(list, offset); }
    const BlockedCodes* blocked(size_t list) const override {
        return blocks_ ? blocks_->blocked(list) : nullptr;
    }
    const uint8_t* rows(size_t list) const override { return own_->rows(list); }
    const uint8_t* row(size_t list, size_t offset) const override { return own_->row(list, offset); }
    void release(size_t list, const uint8_t* rows) const override { own_->release(list, rows); }
    IdView resident_ids(size_t list) const override {
        return blocks_ ? blocks_->resident_ids(list) : own_->resident_ids(list);
    }
    const uint8_t* resident_rows(size_t list) const override { return own_->resident_rows(list); }
    const PenaltyCache* penalties(size_t list) const override { return own_->penalties(list); }
    const Lists* copies() const override { return copies_ ? copies_->lists().get() : nullptr; }
    const Links* links() const override { return links_.get(); }
    const Versions* versions() const override { return steady_ ? &versions_ : nullptr; }
    const Lists& own() const { return *own_; }
    std::shared_ptr<Lists> shared_copies() const { return copies_ ? copies_->lists() : nullptr; }

    const Derived& derived() const { return derived_; }
    /// Makes anew the copies or the links, whichever differs. If it throws, `derived` tells how far it came.
    void derive(const Derived& wanted, Gate* gate, const Workers& workers);
    /// These take what was saved for all that the lists hold.
    void restore_copies(float cutoff, std::shared_ptr<Lists> saved);
    void restore_links(std::unique_ptr<Links> saved);
    /// The links of `count` lists from `first` on, as files hold them.
    void save_links(size_t first, size_t count, uint32_t* out) const;
    void load_links(size_t first, size_t count, const uint32_t* saved);
    /// The `share` quantile of the losses of a sample of the `total` vectors. See `cutoff_for`.
    float spill_cutoff_for(float share, size_t total, const Workers& workers) const;

    /// As in BlockedLists.
    void make_room(const std::vector<Growth>& growth, Gate* gate, const Workers& workers);
    void append(const Arrivals& arrivals, Gate* gate, const Workers& workers,
                const std::function<void(const size_t* offsets)>& published);
    void settle(Gate* gate, const Workers& workers);

    /// Call this before the gate is closed for `take_out` or a shrinking `resize`, which then cannot fail.
    void prepare_to_drop();
    /// The last vector of the list fills the hole.
    void take_out(size_t list, size_t offset);
    /// These are as in BlockedLists. While nothing is derived, several threads may change different lists.
    void reserve(size_t list, size_t size) { writable().reserve(list, size); }
    void resize(size_t list, size_t size);
    void write(size_t list, size_t offset, size_t count, const int64_t* ids, const uint8_t* rows);
    void assign(size_t list, const BlockedLists& other);
    void clear();

    /// For lists that are not steady: whether their sizes show a change that `catch_up` has yet to follow. It
    /// follows appended codes, and starts over after anything else, as it does after `forget`.
    bool is_behind() const;
    void catch_up(Gate* gate, const Workers& workers);
    void forget();

private:
    BlockedLists& writable();
    void note(size_t list);
    void uncover(size_t list, size_t offset);

    ModelPtr model_;
    const std::shared_ptr<Lists> own_;
    BlockedLists* const blocks_;
    const bool steady_;
    Versions versions_;
    Derived derived_;
    std::unique_ptr<Copies> copies_;
    std::unique_ptr<Links> links_;
    /// Only a writer reads these.
    std::vector<uint32_t> unsettled_;
    std::vector<bool> is_unsettled_;
};

}  // namespace rslm
