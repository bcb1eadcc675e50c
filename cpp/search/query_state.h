// One query's part in a search: the lists that it goes on to, and the way from bounded candidates to results.
#pragma once

#include <algorithm>

#include "routing/lookahead.h"
#include "routing/shortlist.h"
#include "search/query.h"
#include "search/request.h"
#include "search/ties.h"

namespace rslm {

class alignas(64) QueryState {
public:
    /// Starts a search for the best `k` first stages, with `room` as in Shortlist.
    void start(const SharedSearch& shared, size_t k, size_t room);

    /// Before that: takes the working memory of a query that is done, which is still in the cache.
    void reuse(QueryState& done) {
        std::swap(best, done.best);
        std::swap(copies, done.copies);
        query.reuse(done.query);
    }

    /// The rank at which the round of lists that starts at `rank` ends. A query that may stop early looks at
    /// its results only between rounds, so that a batch can share the lists of each.
    static size_t round_end(size_t rank) { return rank == 0 ? 2 : 4 * rank; }
    /// Ranks the lists up to `end`, and sets `planned` to how many of them the query is to scan.
    ///
    /// It stops at the first rank `j`, counted from 1, where `gap * j^0.4 * share^0.25 > probe_margin *
    /// distance`. `gap` is how far the centroid's score is behind the first one's. `distance` is how far the
    /// score of the k-th best own code of the earlier rounds is behind a perfect one: 0 under L2, and `|q| *
    /// longest_vector` otherwise. `share` is that of the ids in those rounds which pass the filter: the
    /// fewer, the more lists the results are spread over.
    void plan_lists(const SharedSearch& shared, size_t end);

    Shortlist& shortlist_of(const ListSource& source) { return source.holds_copies ? copies : best; }
    /// Gets that shortlist back under its limit.
    void make_room(const SharedSearch& shared, const ListSource& source);
    /// Scores the vectors that passed a screen and shortlists the good ones. Empties `passed`, and gives it
    /// the new threshold. Returns how many were scored.
    size_t admit(const SharedSearch& shared, Shortlist& passed);
    /// Ends the scan. Returns how many candidates are left.
    size_t close(const SharedSearch& shared);
    /// Scores those that are not yet exact, and writes the results.
    void finish(const SharedSearch& shared, float* distances, int64_t* labels);

    float first_score(const SharedSearch& shared, const ListSource& source, const ProbedList& probe,
                      size_t offset);
    /// Of a vector's own code. `first_score` is null if that is not known.
    float whole_score(const SharedSearch& shared, const ProbedList& probe, size_t offset,
                      const float* first_score);

    Shortlist best;
    Query query;
    Shortlist copies;
    bool valid = false;
    /// The lists that are ranked so far, best first. The rest are among the `nominees`.
    std::vector<ProbedList> probes;
    Shortlist nominees;
    size_t planned = 0;
    size_t scanned = 0;  ///< vectors so far; counted only under a filter

private:
    /// The ids of the candidates from `first` on. They last until the next call.
    const int64_t* gather_ids(const SharedSearch& shared, const ListSource& source,
                              const Shortlist& candidates, size_t first) const;
    void apply_filter(const SharedSearch& shared, const ListSource& source, Shortlist& candidates) const;
    /// Calls `use(position, first stage)` for the candidates at these positions, whose lists must be blocked.
    template <class Use>
    void for_each_code(const SharedSearch& shared, const ListSource& source, const uint32_t* positions,
                       size_t count, Use use);
    /// Makes exact the candidates whose upper bounds reach `floor`, unless their lower ones reach `ceiling`.
    void score_first_stage(const SharedSearch& shared, const ListSource& source, float floor = -INFINITY,
                           float ceiling = INFINITY);
    void score_second_stage(const SharedSearch& shared);
    /// The k-th best score of the own codes so far, or minus infinity.
    float kth_score(const SharedSearch& shared);
    /// Estimated from a sample of the lists so far.
    float passing_share(const SharedSearch& shared) const;
    /// Adds the vectors that the copies nominate to the settled `best`.
    void add_nominated(const SharedSearch& shared);

    Ties ties_[2];  ///< of own codes, and of copies
};

}  // namespace rslm
