// The search of many lists for many queries, on one thread.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "search/query.h"
#include "search/shortlist.h"

namespace rslm {

/// Says whether an id may be returned. Empty for all.
using Filter = std::function<bool(int64_t id)>;

struct Request {
    size_t k = 1;
    float k_factor = 1;  ///< a second stage rescores the best `k * k_factor`
    size_t nprobe = 1;
    size_t max_codes = 0;      ///< vectors to scan for each query; 0 for no limit
    bool whole_lists = false;  ///< finish the list in which `max_codes` runs out
    bool positions = false;    ///< return `list << 32 | offset` in place of ids
    Filter filter;
};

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
    static size_t batch_size(const Model& model, const Request& request);

    void load(const Model& model, size_t n, const float* x);
    bool valid(size_t query) const { return seats_[query].valid; }
    /// Takes the `nprobe` best centroids, as a flat quantizer would.
    void choose_lists(size_t nprobe);
    /// `lists` is `nprobe` numbers for each query; negative ones are skipped.
    void set_lists(size_t nprobe, const int64_t* lists);
    /// The reverse: writes the queries' lists, padded with -1.
    void get_lists(size_t nprobe, int64_t* lists) const;
    /// The list that `choose_lists(1)` would take, for each query.
    void assign(int64_t* lists);

    /// Writes `k` results for each query, in Faiss's manner: distances under L2, and -1 where there is none.
    void search(const Lists& lists, const Request& request, float* distances, int64_t* labels, Tally& tally);

    /// Calls `hit(offset, score)` for the vectors of one list whose scores may pass `floor`, which `hit` may
    /// raise. The score is that of the whole code.
    void sweep(const Lists& lists, size_t query, size_t list, const float& floor,
               const std::function<void(size_t, float)>& hit);

private:
    struct Seat {
        Query query;
        Shortlist best;
        bool valid = false;
        bool has_table = false;
        size_t first_probe = 0, probe_count = 0;
    };
    /// One query's probe.
    struct Call {
        uint32_t seat, probe;
    };

    static size_t first_stage_k(const Codec& codec, const Request& request);
    template <class Then>
    void scan_centroids(size_t nprobe, Then then);
    const uint32_t* rank_centroids(const Query& query, Shortlist& nearest);

    template <class Body>
    void for_each_run(size_t list, size_t size, const uint8_t* next, Body body);
    void scan_list(size_t list, size_t size, const uint8_t* next, const Call* calls, size_t count);
    void scan_query(size_t number, Tally& tally);
    void scan_batch(size_t first_rank, size_t end_rank, Tally& tally);

    void apply_filter(Seat& seat);
    void make_room(Seat& seat);
    Scales fetch_first_stage(size_t list, size_t offset);
    float both_stages_score(Seat& seat, const Probe& probe, size_t offset, const float* first_score);
    void score_first_stage(Seat& seat);
    void score_second_stage(Seat& seat);
    void finish(Seat& seat, float* distances, int64_t* labels, Tally& tally);

    const Probe& probe_of(const Seat& seat, size_t number) const {
        return probes_[seat.first_probe + number];
    }
    const uint8_t* blocks_of(size_t list) const;

    const Model* model_ = nullptr;
    const Lists* lists_ = nullptr;
    const Request* request_ = nullptr;
    Scratch scratch_;
    size_t count_ = 0;
    bool oversized_ = false;  ///< holds too much memory to be kept
    std::vector<Seat> seats_;
    std::vector<Probe> probes_, contenders_;
    Shortlist nearest_[kMaxVisits];
    std::vector<Call> calls_;
    std::vector<uint32_t> call_ends_;
    Buffer<uint8_t> tile_;
    Buffer<float> tile_penalties_;
};

}  // namespace rslm
