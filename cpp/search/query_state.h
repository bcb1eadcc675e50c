// One query's part in a search: the lists that it goes on to, and the way from bounded candidates to results.
#pragma once

#include <algorithm>

#include "scan/lookahead.h"
#include "scan/shortlist.h"
#include "search/query.h"
#include "search/request.h"
#include "search/survey.h"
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
        std::swap(survey, done.survey);
        query.reuse(done.query);
    }

    /// The rank at which the round of lists that starts at `rank` ends. A query that may stop early looks at
    /// its results only between rounds, so that a batch can share the lists of each.
    static size_t round_end(const Request& request, size_t rank) {
        return rank == 0 ? 2 : request.surveys() ? rank + rank / 2 + 2 : 4 * rank;
    }
    /// Ranks the lists up to `end`, and sets `planned` to how many of them the query is to scan.
    ///
    /// It stops at the first rank `j`, counted from 1, where `gap * j^0.4 * share^0.25 > probe_margin *
    /// distance`. `gap` is how far the centroid's score is behind the first one's. `distance` is how far the
    /// score of the k-th best own code of the earlier rounds is behind a perfect one: 0 under L2, and `|q| *
    /// longest_vector` otherwise. `share` is that of the ids in those rounds which pass the filter: the
    /// fewer, the more lists the results are spread over.
    ///
    /// Under a recall target the margin for that share comes from the calibration, and there is no cap on the
    /// lists. Without a filter the power of `j` is 0.7, and a query whose distance is above the usual one
    /// gets a wider margin and more candidates, as it is unlike those that were calibrated. If `best.k()` has
    /// so risen, `best` is empty, and the earlier lists must be scanned again. Where the share is uneven, a
    /// query goes on until its best results all came early.
    void plan_lists(const SharedSearch& shared, size_t end);

    Shortlist& shortlist_of(const ListSource& source) { return source.holds_copies ? copies : best; }
    /// Gets that shortlist back under its limit.
    void make_room(const SharedSearch& shared, const ListSource& source);
    /// Scores the vectors that passed a screen and shortlists the good ones. Empties `passed`, and gives it
    /// the new threshold. Returns how many were scored.
    size_t admit(const SharedSearch& shared, Shortlist& passed);
    /// Ends the scan. Returns how many candidates are left.
    size_t close(const SharedSearch& shared);
    /// Scores those that are not yet exact, follows any links, and writes the results. Returns how many
    /// vectors were fetched singly.
    size_t finish(const SharedSearch& shared, float* distances, int64_t* labels);
    /// For R codes: shortlists the vectors at `places`, in the lists of these ranks, without a scan.
    void fetch(const SharedSearch& shared, const int64_t* places, const uint32_t* ranks, size_t count);

    Shortlist best;
    Query query;
    Shortlist copies;
    bool valid = false;
    /// The lists that are ranked so far, best first. The rest are among the `nominees`.
    std::vector<ProbedList> probes;
    Shortlist nominees;
    /// Where more lists come from.
    enum class Ranker { kNone, kNominees, kCoded } ranker = Ranker::kNone;
    size_t nominated = 0;  ///< the best this many lists are among the probes or the nominees
    size_t planned = 0;
    size_t whole = 0;  ///< how many of the first lists have been scanned to their ends
    Survey survey;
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
    float kth_score(const SharedSearch& shared, size_t k);
    /// What `gap * j^0.4` may come to.
    float allowance(const SharedSearch& shared);
    float calibrated_allowance(const SharedSearch& shared);
    /// Whether the last of the ids that passed the filter still gave some of the best results.
    bool is_still_finding(const SharedSearch& shared);
    /// Adds to the probes, up to `end`, but may leave out any below `floor`.
    void rank_lists(const SharedSearch& shared, size_t end, float floor);
    /// Estimated from a sample of the lists so far.
    float passing_share(const SharedSearch& shared) const;
    /// Leaves the copies that nominate their vectors, and returns the places of those.
    const int64_t* settle_copies(const SharedSearch& shared);
    /// Hands the R codes of the candidates to the walk.
    void offer_candidates(const SharedSearch& shared);
    /// Adds the vectors that the copies nominate to the settled `best`.
    void add_nominated(const SharedSearch& shared);

    Ties ties_[2];  ///< of own codes, and of copies
};

}  // namespace rslm
