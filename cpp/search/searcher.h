// The search of many lists for many queries, on one thread.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "search/by_list.h"
#include "search/query_state.h"

namespace rslm {

struct Tally {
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

    void load(const IndexModel& model, size_t n, const float* x);
    bool valid(size_t query) const { return states_[query].valid; }
    /// Asks the model's router for the `nprobe` best lists.
    void choose_lists(size_t nprobe);
    /// `lists` is `nprobe` numbers for each query; negative ones are skipped.
    void set_lists(size_t nprobe, const int64_t* lists);
    /// The reverse: writes the queries' lists, padded with -1.
    void get_lists(size_t nprobe, int64_t* lists) const;

    /// Writes `k` results for each query, in Faiss's manner: distances under L2, and -1 where there is none.
    void search(const Lists& lists, const Request& request, float* distances, int64_t* labels, Tally& tally);

    /// Calls `hit(offset, score)` for the vectors of one list whose scores may pass `floor`, which `hit` may
    /// raise. The score is that of the whole code.
    void sweep(const Lists& lists, size_t query, size_t list, const float& floor,
               const std::function<void(size_t, float)>& hit);

private:
    /// One query's visit to a list, ready to be scanned.
    struct ScanTask {
        uint32_t query, probe;
        ListTerms terms;
    };

    /// A candidate that is left when the scan ends.
    struct RescoreTask {
        uint32_t query, position, probe, offset;
    };

    static size_t first_stage_k(const Codec& codec, const Request& request);

    ScanTask task_of(size_t query, size_t probe) const;
    const uint8_t* start_of(size_t list) const;
    template <class Body>
    void for_each_run(const BlockedCodes& codes, size_t size, const uint8_t* next, Body body);
    template <class Body>
    void for_each_tile(size_t list, size_t size, const uint8_t* next, const QueryTable* only, Body body);
    template <class Body>
    void for_each_joined_tile(const BlockedCodes& codes, const BlockRun& run, Body body);
    void scan_run(BlockRun run, const ScanTask* tasks, size_t count);
    size_t screen_run(const BlockRun& run, float longest, const ScanTask* tasks, size_t count);
    void scan_list(size_t list, size_t size, const uint8_t* next, const ScanTask* tasks, size_t count);
    void scan_query(size_t number, Tally& tally);
    void scan_batch(size_t first_rank, size_t end_rank, Tally& tally);
    void score_batch();

    const IndexModel* model_ = nullptr;
    const SharedSearch* shared_ = nullptr;
    Selection selection_;
    Ranking ranking_;
    Scratch scratch_;
    const uint32_t* allowed_ = nullptr;  ///< BlockRun::allowed of the list being scanned
    size_t count_ = 0;
    bool oversized_ = false;  ///< holds too much memory to be kept
    std::vector<QueryState> states_;
    std::vector<ProbedList> probes_;
    Shortlist passing_[kMaxScanQueries];  ///< vectors that a screen lets through
    ByList<ScanTask> scan_tasks_;
    ByList<RescoreTask> rescore_tasks_;
    Buffer<uint8_t> tile_, joined_rows_;
    Buffer<float> tile_penalties_;
};

}  // namespace rslm
