// The best k of a stream of vectors whose scores are known only within bounds.
#pragma once

#include <cmath>

#include "scan/ranking.h"

namespace rslm {

/// Owns the arrays of Candidates. The threshold is always one that k lower bounds reach, so no vector that
/// it turns away can be among the best k.
class Shortlist : public Candidates {
public:
    /// `room` is how many candidates may gather beyond `k` between two tightenings.
    void reset(const Kernels& kernels, size_t k, size_t room);

    /// Takes over the other's bounds and offsets, in no more memory than they need.
    void assign(const Shortlist& other);

    /// Empties the list, and sets the threshold from outside.
    void restart(float floor) {
        size = filtered_ = 0;
        threshold = floor;
    }

    /// How many of the first candidates are known to pass the filter.
    size_t filtered() const { return filtered_; }
    /// Keeps those, and the others whose bit is set.
    void keep(const uint32_t* bits);

    /// Drops each of the others for which `doomed(position)` holds.
    template <class Doomed>
    void drop_new(Doomed doomed) {
        size_t kept = filtered_;
        for (size_t i = filtered_; i < size; i++) {
            if (!doomed(i)) move(i, kept++);
        }
        size = kept;
    }
    /// Drops the candidates whose upper bounds are below `floor`. All must have passed the filter.
    void drop_below(float floor);
    void raise_threshold(float floor) { threshold = floor > threshold ? floor : threshold; }
    /// A value that from `count` to about `count + spare` lower bounds reach, of `count` or more.
    float floor_of(size_t count, size_t spare) {
        return kernels_->kth_floor(lower, size, count, spare, -INFINITY);
    }

    /// A value that only lower bounds of the best `count` reach.
    float sure_floor(size_t count);

    void reserve(size_t count) {
        if (count > limit) set_limit(count);
    }
    /// Adds a candidate without bounds, for which there must be room.
    void add_unscored(uint32_t in_probe, uint32_t at_offset) {
        add_exact(INFINITY, in_probe, at_offset);
        lower[size - 1] = -INFINITY;
    }
    /// Adds a candidate with its exact score. Call `make_room` once over the limit.
    void add_exact(float score, uint32_t in_probe, uint32_t at_offset) {
        upper[size] = lower[size] = score;
        probe[size] = in_probe;
        offset[size++] = at_offset;
    }
    void set_exact(size_t i, float score) { upper[i] = lower[i] = score; }

    /// Gets back under the limit. Returns false if too many bounds overlap for that: then `settle` or
    /// `widen`.
    bool make_room();
    /// Keeps the first `k`, which all have this score, and takes no more.
    void close_at(float score) {
        for (size_t i = 0; i < k_; i++) set_exact(i, score);
        size = filtered_ = k_;
        threshold = INFINITY;
    }
    /// Starts over for the best `k`, if those are more.
    void deepen(size_t k) {
        if (k <= k_) return;
        full_limit_ += 2 * (k - k_);
        k_ = k;
        size = filtered_ = 0;
        threshold = -INFINITY;
    }
    /// Doubles the limit.
    void widen() { set_limit(full_limit_ = 2 * size); }
    /// Drops all that the bounds rule out.
    void tighten();
    /// With exact scores in `upper`: keeps the best `count`, in no particular order.
    void settle(size_t count, Ranking& ranking);
    /// With exact scores in `upper`: the positions of the candidates, best first. Earlier ones win ties.
    const uint32_t* order(Ranking& ranking);

    size_t k() const { return k_; }

    void move(size_t from, size_t to) {
        upper[to] = upper[from];
        lower[to] = lower[from];
        offset[to] = offset[from];
        probe[to] = probe[from];
    }

private:
    void set_limit(size_t new_limit);

    const Kernels* kernels_ = nullptr;
    size_t k_ = 0, full_limit_ = 0, filtered_ = 0;
    Buffer<uint32_t> storage_;
};

}  // namespace rslm
