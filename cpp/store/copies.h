// The copies of spilled vectors.
#pragma once

#include "search/index_model.h"
#include "store/blocked_lists.h"

namespace rslm {

/// Copies lie in lists of their own, so that whoever counts or maps the index's lists sees each vector once.
/// Their ids are places, and their codes first stages. They follow from the own codes alone (make_copies).
///
/// Part of a ListStore, under its locks.
class Copies {
public:
    /// Vectors whose SecondList::loss is at most `cutoff` are spilled. `saved` has the copies of all that
    /// `own` holds; without it there are none yet.
    Copies(const IndexModel& model, const Lists& own, float cutoff, std::shared_ptr<Lists> saved = nullptr);

    static std::shared_ptr<BlockedLists> new_lists(const IndexModel& model);
    const std::shared_ptr<Lists>& lists() const { return lists_; }

    /// The own codes before this offset have their copies.
    size_t covered(size_t list) const { return covered_[list]; }
    /// Makes those of the others in these lists. If it throws, a later call goes on from there.
    void cover(const std::vector<uint32_t>& lists, Gate* gate, const Workers& workers);

    /// Call this before the next two, which then cannot fail. Readers need not be kept out.
    void prepare_to_drop();
    /// Drops the copies of the own codes from `offset` on.
    void uncover(size_t list, size_t offset);
    /// The last own code of a covered list takes the place of the one at `offset`.
    void take_out(size_t list, size_t offset);

private:
    static constexpr int64_t kNoCopy = -1;

    void add(const std::vector<int64_t>& places, Gate* gate, const Workers& workers);
    void drop(int64_t copy);

    const IndexModel& model_;
    const Lists& own_;
    const float cutoff_;
    const std::shared_ptr<Lists> lists_;
    BlockedLists* const writable_;  ///< null if they are mapped
    std::vector<uint32_t> covered_;
    /// Where the copy of each covered own code lies. Empty until something is dropped, which saves an index
    /// that only grows 8 bytes a vector.
    std::vector<std::vector<int64_t>> copy_of_;
};

/// Settles the share that is spilled to about half a percent.
constexpr size_t kSpillSample = 8192;

/// The `share` quantile of the losses of `n` rows, whose lists are `lists`.
float cutoff_for(const IndexModel& model, size_t n, const uint8_t* rows, const int64_t* lists, float share,
                 const Workers& workers);

}  // namespace rslm
