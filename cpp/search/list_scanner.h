// Scans one list, wherever its codes live, for the queries that probe it.
#pragma once

#include "search/query_state.h"

namespace rslm {

/// One query's scan of a list, ready to be run.
struct ScanTask {
    ScanTask() = default;
    ScanTask(QueryState& of, size_t rank)
        : state(&of), probe(uint32_t(rank)), terms(of.query.terms(of.probes[rank])) {}

    QueryState* state;
    uint32_t probe;
    ListTerms terms;
};

/// Gives the host a chance to interrupt, after about every hundredth of a second of work.
class WorkMeter {
public:
    /// `check` may be null, and may throw.
    void start(void (*check)()) {
        check_ = check;
        work_ = 0;
    }
    /// Counts the work of scanning this many bytes for one query.
    void add(size_t bytes) {
        if ((work_ += bytes) < kPeriod || !check_) return;
        work_ = 0;
        check_();
    }

private:
    static constexpr size_t kPeriod = 128 << 20;

    void (*check_)() = nullptr;
    size_t work_ = 0;
};

class ListScanner {
public:
    using Hit = std::function<void(size_t offset, float score)>;

    /// The first byte that a scan of the list will read, or null if that is not known.
    static const uint8_t* start_of(const ListSource& source, size_t list);

    /// Whether fetching the R codes of the vectors that pass a filter is quicker than scanning their list.
    static bool fetching_pays(float passing, size_t size) { return 16 * passing <= float(size); }

    /// Shortlists the best of the first `size` codes. `next` is the start of what will be scanned afterwards.
    void scan(const SharedSearch& shared, const ListSource& source, size_t list, size_t size,
              const uint8_t* next, const ScanTask* tasks, size_t count);
    /// The same for one query, and its lists from `first_rank` on, one for each of `sizes`.
    void scan_in_turn(const SharedSearch& shared, const ListSource& source, QueryState& state,
                      size_t first_rank, const std::vector<size_t>& sizes);
    /// As Searcher::sweep.
    void sweep(const SharedSearch& shared, QueryState& state, size_t list, const float& floor,
               const Hit& hit);

    WorkMeter meter;
    size_t fetched = 0;  ///< counts the vectors that were scored singly, in place of a scan

private:
    template <class Body>
    void for_each_run(const BlockedCodes& codes, size_t size, const uint8_t* next, Body body);
    template <class Body>
    void for_each_tile(size_t list, size_t size, const uint8_t* next, const QueryTable* only, Body body);
    template <class Body>
    void for_each_joined_tile(const BlockedCodes& codes, const BlockRun& run, Body body);
    void scan_run(BlockRun run, const ScanTask* tasks, size_t count);
    size_t screen_run(const BlockRun& run, float longest, const ScanTask* tasks, size_t count);

    const SharedSearch* shared_ = nullptr;
    const ListSource* source_ = nullptr;
    const uint32_t* allowed_ = nullptr;   ///< BlockRun::allowed of the list being scanned
    const uint8_t* warmed_ = nullptr;     ///< what the last scan took for `next`
    size_t warmed_bytes_ = 0;             ///< at most how much of that it asked for
    Shortlist passing_[kMaxScanQueries];  ///< vectors that a screen lets through
    BlockQueue queue_;
    std::vector<int64_t> places_;
    std::vector<uint32_t> ranks_;
    Buffer<uint8_t> tile_, joined_rows_;
    Buffer<float> tile_penalties_;
};

}  // namespace rslm
