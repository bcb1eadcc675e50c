// The search of many lists for many queries, on one thread.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "search/by_list.h"
#include "search/list_scanner.h"
#include "search/walk.h"

namespace rslm {

struct Tally {
    void operator+=(const Tally& other) {
        lists += other.lists;
        vectors += other.vectors;
        rescored += other.rescored;
    }

    size_t lists = 0;
    size_t vectors = 0;
    size_t rescored = 0;
};

/// A scan with bytes bounds every score; only vectors whose bounds reach the best k are scored in float.
/// Results are therefore those of a float search, whatever the batch or the SIMD level.
///
/// Use: `load` some queries, give them lists with `choose_lists` or `set_lists`, then `search`.
class Searcher {
public:
    /// Hands out this thread's searcher, which keeps its memory between calls, or a new one if that is in
    /// use.
    class Lease {
    public:
        Lease();
        ~Lease();
        Searcher* operator->() const { return searcher_.get(); }
        Searcher& operator*() const { return *searcher_; }

    private:
        std::unique_ptr<Searcher> searcher_;
    };

    /// How many queries to load at once, so that memory stays bounded.
    static size_t batch_size(const IndexModel& model, const Request& request);

    /// Long work on these queries calls `check_interrupt` now and then, unless it is null.
    void load(const IndexModel& model, size_t n, const float* x, void (*check_interrupt)() = nullptr);
    bool valid(size_t query) const { return states_[query].valid; }
    /// Asks the model's router for the `nprobe` best lists. `lazily` leaves it to `search` to rank those that
    /// it needs.
    void choose_lists(size_t nprobe, bool lazily = false);
    /// `lists` is `nprobe` numbers for each query; negative ones are skipped.
    void set_lists(size_t nprobe, const int64_t* lists);
    /// The reverse: writes the queries' lists, padded with -1.
    void get_lists(size_t nprobe, int64_t* lists) const;

    /// Writes `k` results for each query, in Faiss's manner: distances under L2, and -1 where there is none.
    void search(const Lists& lists, const Request& request, float* distances, int64_t* labels, Tally& tally);

    /// Calls `hit(offset, score)` for the vectors of one list whose scores may pass `floor`, which `hit` may
    /// raise. The score is that of the whole code.
    void sweep(const Lists& lists, size_t query, size_t list, const float& floor,
               const ListScanner::Hit& hit);
    /// Calls `hit(own list, offset, score)` for each vector that has a copy in `list`, unless its own list
    /// `is_probed`.
    void sweep_copies(const Lists& lists, size_t query, size_t list,
                      const std::function<bool(size_t)>& is_probed,
                      const std::function<void(size_t, size_t, float)>& hit);

private:
    /// A candidate that is left when the scan ends.
    struct RescoreTask {
        uint32_t query, position, probe, offset;
    };

    static size_t first_stage_k(const Codec& codec, const Request& request);

    /// Whether the queries after the first `done` should take turns on each list, rather than run one after
    /// another.
    bool sharing_pays(const Request& request, size_t done, const Tally& theirs) const;
    SharedSearch shared_by(const Lists& lists, const Request& request, const ListSource* copies);
    bool few_pass(const Request& request) const;
    /// In place of `scan_query`, if so.
    void scan_passing(const SharedSearch& shared, QueryState& state, Tally& tally);
    void scan_query(const SharedSearch& shared, QueryState& state, Tally& tally);
    void scan_whole_lists(const SharedSearch& shared, const ListSource& source, QueryState& state,
                          size_t count, Tally& tally);
    void scan_ranks(const SharedSearch& shared, size_t first_rank, size_t end_rank, Tally& tally);
    void scan_batch(const SharedSearch& shared, Tally& tally);
    void score_batch(const SharedSearch& shared);

    const IndexModel* model_ = nullptr;
    ListScanner scanner_;
    Selection selection_;
    Ranking ranking_;
    Walk walk_;
    CodedRanking coded_ranking_;
    Buffer<uint32_t> positions_;
    Scratch scratch_;
    size_t count_ = 0;
    size_t first_ = 0;        ///< of the queries that share their lists
    bool oversized_ = false;  ///< holds too much memory to be kept
    std::vector<QueryState> states_;
    std::vector<size_t> sizes_;
    ByList<ScanTask> scan_tasks_;
    ByList<RescoreTask> rescore_tasks_;
};

}  // namespace rslm
