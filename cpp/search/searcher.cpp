// Loading queries and choosing their lists.
#include "search/searcher.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {
namespace {

constexpr size_t kBatchBytes = 8 << 20;
constexpr size_t kMaxBatch = 1024;

thread_local std::unique_ptr<Searcher> idle_searcher;

void scan_centroid_run(const Kernels& kernels, const BlockRun& run, const Visit* visits, Shortlist* nearest,
                       size_t count) {
    for (size_t at = 0; at < run.size;) {
        at = kernels.scan(run, at, visits, count);
        for (size_t v = 0; v < count; v++) {
            // The bounds leave out a term that is the same for all centroids, so exact scores cannot settle
            // them.
            if (nearest[v].size > nearest[v].limit && !nearest[v].make_room()) nearest[v].widen();
        }
    }
}

}  // namespace

Searcher::Lease::Lease()
    : searcher_(idle_searcher ? std::move(idle_searcher) : std::make_unique<Searcher>()) {}

Searcher::Lease::~Lease() {
    if (!searcher_->oversized_) idle_searcher = std::move(searcher_);
}

size_t Searcher::batch_size(const Model& model, const Request& request) {
    const Codec& codec = model.codec();
    const size_t candidates = 2 * std::min(first_stage_k(codec, request), kBatchBytes) + 256;
    const size_t bytes = codec.kernels.table_bytes(codec.first()) +
                         (model.screen ? 12 : 8) * padded(codec.d) + 24 * candidates +
                         (sizeof(Probe) + sizeof(Call)) * request.nprobe;
    return std::clamp(kBatchBytes / bytes, kMaxVisits, kMaxBatch);
}

size_t Searcher::first_stage_k(const Codec& codec, const Request& request) {
    if (!codec.two_stage()) return request.k;
    return std::max(request.k, size_t(std::min(1e15, double(request.k) * request.k_factor)));
}

void Searcher::load(const Model& model, size_t n, const float* x) {
    const size_t d = model.codec().d;
    if (scratch_.d != d) seats_.clear();
    model_ = &model;
    count_ = n;
    scratch_.fit(d);
    if (seats_.size() < n) seats_.resize(n);
    for (size_t i = 0; i < n; i++) {
        seats_[i].valid = seats_[i].query.set(model, x + i * d, scratch_);
        seats_[i].probe_count = 0;
    }
}

size_t Searcher::coarse_batch_size(const Model& model) {
    return model.coarse_blocks.size() <= 2 * kRunBytes ? kMaxVisits : kMaxCoarseBatch;
}

/// Calls `then(seat number, shortlist)` with the centroids that may be among each valid query's best.
template <class Then>
void Searcher::scan_centroids(size_t nprobe, Then then) {
    const BlockLayout& layout = model_->coarse_layout;
    const size_t batch = coarse_batch_size(*model_),
                 step = batch == kMaxVisits ? model_->nlist : vectors_in(kRunBytes, layout);
    for (size_t next = 0; next < count_;) {
        Visit visits[kMaxCoarseBatch];
        size_t seat_of[kMaxCoarseBatch], count = 0;
        for (; next < count_ && count < batch; next++) {
            if (!seats_[next].valid) continue;
            passing_[count].reset(model_->codec().kernels, nprobe, nprobe == 1 ? 32 : 3 * nprobe + 128);
            visits[count] = seats_[next].query.visit_centroids(passing_[count], scratch_);
            seat_of[count++] = next;
        }
        for (size_t at = 0; at < model_->nlist; at += step) {
            const uint8_t* blocks = &model_->coarse_blocks[at / kBlock * layout.bytes];
            const uint8_t* after = batch == kMaxVisits         ? nullptr
                                   : at + step < model_->nlist ? blocks + step / kBlock * layout.bytes
                                                               : blocks;
            BlockRun run{&layout, blocks, std::min(step, model_->nlist - at), at, after};
            for (size_t v = 0; v < count; v += kMaxVisits, run.next = nullptr) {
                scan_centroid_run(model_->codec().kernels, run, visits + v, passing_ + v,
                                  std::min(kMaxVisits, count - v));
            }
        }
        for (size_t v = 0; v < count; v++) {
            passing_[v].tighten();
            then(seat_of[v], passing_[v]);
        }
    }
}

const uint32_t* Searcher::rank_centroids(const Query& query, Shortlist& nearest) {
    contenders_.resize(nearest.size);
    for (size_t i = 0; i < nearest.size; i++) {
        contenders_[i] = query.probe(nearest.offset[i]);
        nearest.upper[i] = contenders_[i].score;
    }
    return nearest.order(ranking_);
}

void Searcher::choose_lists(size_t nprobe) {
    probes_.resize(count_ * nprobe);
    scan_centroids(nprobe, [&](size_t number, Shortlist& nearest) {
        Seat& seat = seats_[number];
        const uint32_t* order = rank_centroids(seat.query, nearest);
        seat.probes = &probes_[number * nprobe];
        seat.probe_count = std::min(nprobe, nearest.size);
        for (size_t i = 0; i < seat.probe_count; i++) seat.probes[i] = contenders_[order[i]];
    });
}

void Searcher::assign(int64_t* lists) {
    std::fill_n(lists, count_, -1);
    scan_centroids(1, [&](size_t number, Shortlist& nearest) {
        if (nearest.size == 0) return;
        lists[number] =
            nearest.offset[nearest.size == 1 ? 0 : rank_centroids(seats_[number].query, nearest)[0]];
    });
}

void Searcher::get_lists(size_t nprobe, int64_t* lists) const {
    for (size_t number = 0; number < count_; number++) {
        const Seat& seat = seats_[number];
        for (size_t i = 0; i < nprobe; i++)
            *lists++ = i < seat.probe_count ? int64_t(seat.probes[i].list) : -1;
    }
}

void Searcher::set_lists(size_t nprobe, const int64_t* lists) {
    probes_.resize(count_ * nprobe);
    for (size_t number = 0; number < count_; number++, lists += nprobe) {
        Seat& seat = seats_[number];
        seat.probes = &probes_[number * nprobe];
        seat.probe_count = 0;
        for (size_t i = 0; i < nprobe && seat.valid; i++) {
            if (lists[i] < 0) continue;
            model_->check_list(lists[i]);
            seat.probes[seat.probe_count++] = seat.query.probe(size_t(lists[i]));
        }
    }
}

}  // namespace rslm
