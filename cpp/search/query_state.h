// One query's part in a search, from bounded candidates to results.
#pragma once

#include <algorithm>

#include "routing/shortlist.h"
#include "search/query.h"
#include "search/selection.h"

namespace rslm {

struct Request {
    size_t k = 1;
    float k_factor = 1;  ///< a second stage rescores the best `k * k_factor`
    size_t nprobe = 1;
    size_t max_codes = 0;      ///< vectors to scan for each query; 0 for no limit
    bool whole_lists = false;  ///< finish the list in which `max_codes` runs out
    bool positions = false;    ///< return `list << 32 | offset` in place of ids
    Filter filter;             ///< empty for all
};

/// What the queries of one search share.
struct SharedSearch {
    const IndexModel& model;
    const Lists& lists;
    const Request& request;
    Selection& selection;
    Ranking& ranking;
    Scratch& scratch;
};

/// Calls `fetch(i)` a few candidates ahead of `use(i)`, so that their cache misses overlap.
template <class Fetch, class Use>
void pipelined(size_t count, Fetch fetch, Use use) {
    constexpr size_t kLookAhead = 6;
    for (size_t i = 0, asked = 0; i < count; i++) {
        while (asked < std::min(count, i + kLookAhead)) fetch(asked++);
        use(i);
    }
}

class alignas(64) QueryState {
public:
    /// Gets the shortlist back under its limit.
    void make_room(const SharedSearch& shared);
    /// Scores the vectors that passed a screen and shortlists the good ones. Empties `passed`, and gives it
    /// the new threshold. Returns how many were scored.
    size_t admit(const SharedSearch& shared, Shortlist& passed);
    /// Ends the scan. Returns how many candidates are left.
    size_t close(const SharedSearch& shared);
    /// Scores those that are not yet exact, and writes the results.
    void finish(const SharedSearch& shared, float* distances, int64_t* labels);

    float first_score(const SharedSearch& shared, const ProbedList& probe, size_t offset);
    /// `first_score` is null if that is not known.
    float both_stages_score(const SharedSearch& shared, const ProbedList& probe, size_t offset,
                            const float* first_score);

    Shortlist best;
    Query query;
    bool valid = false;
    ProbedList* probes = nullptr;
    size_t probe_count = 0;
    size_t scanned = 0;  ///< vectors so far; counted only under a filter

private:
    /// The ids of the candidates from `first` on. They last until the next call.
    const int64_t* gather_ids(const SharedSearch& shared, const Shortlist& candidates, size_t first) const;
    void apply_filter(const SharedSearch& shared, Shortlist& candidates) const;
    void score_first_stage(const SharedSearch& shared);
    void score_second_stage(const SharedSearch& shared);
};

}  // namespace rslm
