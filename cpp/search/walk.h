// The last step of a search that has links or R codes: vectors are fetched one by one, by their places, and
// the best lead on to their neighbours.
#pragma once

#include "search/query.h"
#include "search/request.h"

namespace rslm {

/// Use: `start`; `enter` or `offer` the scan's candidates; `score_offered`; `follow_links`; `finish`.
class Walk {
public:
    /// Working memory only: a thread's queries take turns on one.
    void start(const SharedSearch& shared, Query& query);

    /// A vector whose whole code has this score.
    void enter(int64_t place, float score);
    /// One that is yet to be scored, unless it has been met before. The lists must hold it.
    void offer(int64_t place) {
        if (size_ + offered_ == capacity_ || 2 * met_ > seen_mask_) grow();
        places_[size_ + offered_] = place;
        offered_ += is_new(place);
    }
    void score_offered();
    /// The scores so far, in the order in which their vectors came.
    const float* scores() const { return scores_.data(); }
    size_t size() const { return size_; }
    /// The `count`-th best of them, or minus infinity.
    float floor_of(size_t count);

    /// Scores the neighbours of the best `width`, until all of those have been followed. A whole round is
    /// fetched together, so that its cache misses overlap. Neighbours in the `scanned` lists have had their
    /// chance.
    void follow_links(size_t width, const ProbedList* scanned, size_t count);
    /// Writes the results. Returns how many vectors were fetched.
    size_t finish(float* distances, int64_t* labels);

private:
    static constexpr int64_t kFree = -1;

    bool is_new(int64_t place) {
        for (size_t at = uint64_t(place) * 0x9e3779b97f4a7c15 >> 32;; at++) {
            int64_t& slot = seen_[at & seen_mask_];
            if (slot == place) return false;
            if (slot != kFree) continue;
            slot = place;
            met_++;
            return true;
        }
    }
    void grow();
    /// Drops those of the offered that the request's filter refuses.
    void filter_offered();
    /// Drops all that score less than the best `count`. Returns how many of the first `first` are left.
    size_t keep_best(size_t count, size_t first);

    const SharedSearch* shared_ = nullptr;
    Query* query_ = nullptr;
    /// The scored, and then the offered.
    Buffer<int64_t> places_;
    Buffer<float> scores_;
    size_t size_ = 0, offered_ = 0, capacity_ = 0, fetched_ = 0;
    Buffer<int64_t> seen_;  ///< a hash table
    size_t seen_mask_ = 0, met_ = 0;
    Buffer<uint8_t> is_scanned_;  ///< for each list
    std::vector<uint32_t> marked_;
    Buffer<uint32_t> links_;
};

}  // namespace rslm
