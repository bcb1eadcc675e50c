// QueryState: from the copies of spilled vectors to their own codes.
#include "search/query_state.h"

namespace rslm {
namespace {

/// A small hash table from keys that are not negative to numbers.
class Numbers {
public:
    static constexpr uint32_t kNew = UINT32_MAX;

    void clear(size_t most) {
        shift_ = __builtin_clzll(4 * most + 15);
        mask_ = (size_t{1} << (64 - shift_)) - 1;
        if (++round_ == 0) slots_ = {};
        round_ += round_ == 0;
        slots_.ensure(mask_ + 1);
    }
    uint32_t& operator[](int64_t key) {
        for (size_t at = uint64_t(key) * 0x9e3779b97f4a7c15 >> shift_;; at = (at + 1) & mask_) {
            Slot& slot = slots_[at];
            if (slot.round != round_) slot = {key, round_, kNew};
            if (slot.key == key) return slot.number;
        }
    }

private:
    /// One of an earlier round is empty.
    struct Slot {
        int64_t key;
        uint32_t round, number;
    };

    Buffer<Slot> slots_;
    size_t mask_ = 0;
    int shift_ = 0;
    uint32_t round_ = 0;
};

}  // namespace

// A copy nominates its vector if it is among the best of the copies, and scores as well as the last of the
// own codes that are kept. No own code makes way for it, so spilling never loses a vector.
const int64_t* QueryState::settle_copies(const SharedSearch& shared) {
    const float floor =
        best.size < best.k() ? -INFINITY : *std::min_element(best.upper, best.upper + best.size);
    copies.drop_below(floor);
    score_first_stage(shared, *shared.copies, floor, std::max(floor, copies.sure_floor(copies.k())));
    copies.drop_below(floor);
    if (copies.size > copies.k()) copies.settle(copies.k(), shared.ranking);
    return gather_ids(shared, *shared.copies, copies, 0);
}

void QueryState::add_nominated(const SharedSearch& shared) {
    const int64_t* places = settle_copies(shared);
    if (copies.size == 0) return;
    thread_local Numbers kept_numbers[2];
    Numbers &probe_of = kept_numbers[0], &taken = kept_numbers[1];
    probe_of.clear(probes.size() + copies.size);
    taken.clear(best.size + copies.size);
    for (size_t i = 0; i < probes.size(); i++) probe_of[probes[i].list] = uint32_t(i);
    for (size_t i = 0; i < best.size; i++) taken[place_of(probes[best.probe[i]].list, best.offset[i])] = 0;
    best.reserve(best.size + copies.size);
    const size_t ranked = probes.size();
    for (size_t i = 0; i < copies.size; i++) {
        if (!holds_place(shared.own.lists, shared.model.nlist, places[i])) continue;
        if (std::exchange(taken[places[i]], 0) != Numbers::kNew) continue;
        const size_t list = list_at(places[i]);
        uint32_t& probe = probe_of[int64_t(list)];
        if (probe == Numbers::kNew) {
            probe = uint32_t(probes.size());
            probes.push_back({uint32_t(list), 0, 0});
            shared.model.centroids.prefetch(list);
        }
        best.add_unscored(probe, uint32_t(offset_at(places[i])));
    }
    for (size_t i = ranked; i < probes.size(); i++) probes[i] = query.probe(probes[i].list);
    score_first_stage(shared, shared.own);
}

}  // namespace rslm
