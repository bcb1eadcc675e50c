// What a query has learnt about a filter from the lists that it has reached, and which of their entries pass.
#pragma once

#include "search/request.h"

namespace rslm {

class Survey {
public:
    void start() {
        lists_.clear();
        asked_ = passed_ = squares_ = occupied_ = 0;
        passing_ = 0;
    }
    /// Takes in the next round's lists. While many ids pass, it asks about a sample of each.
    void add(const Request& request, const Lists& lists, const ProbedList* probes, size_t count);

    /// For a list of the last round: BlockRun::allowed, or null if it was only sampled or if none passes.
    const uint32_t* bits(size_t rank) const { return lists_[rank].bits; }
    /// An estimate if it was sampled, and then above 0.
    float passing(size_t rank) const { return lists_[rank].passing; }
    float share() const { return float((passed_ + 0.5) / (asked_ + 0.5)); }
    /// Whether the share differs from list to list by more than chance, as under a filter for a topic.
    bool is_uneven() const;
    /// How far through the passing ids so far the middle of a list lies, from 0 to 1.
    float position(size_t rank) const { return (lists_[rank].before + lists_[rank].passing / 2) / passing_; }

private:
    struct List {
        const uint32_t* bits;
        float before, passing;
    };

    std::vector<List> lists_;
    Buffer<uint32_t> bits_;
    double asked_ = 0, passed_ = 0, squares_ = 0, occupied_ = 0;
    float passing_ = 0;
};

}  // namespace rslm
