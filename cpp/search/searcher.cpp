// Loading queries, and giving them their lists.
#include "search/searcher.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {
namespace {

constexpr size_t kBatchBytes = 8 << 20;
constexpr size_t kMaxBatch = 1024;

thread_local std::unique_ptr<Searcher> idle_searcher;

}  // namespace

Searcher::Lease::Lease()
    : searcher_(idle_searcher ? std::move(idle_searcher) : std::make_unique<Searcher>()) {}

Searcher::Lease::~Lease() {
    if (!searcher_->oversized_) idle_searcher = std::move(searcher_);
}

size_t Searcher::batch_size(const IndexModel& model, const Request& request) {
    const Codec& codec = model.codec();
    const size_t candidates = 2 * std::min(first_stage_k(codec, request), kBatchBytes) + 256;
    const size_t bytes = codec.kernels.table_bytes(codec.first()) +
                         (model.format.screen ? 12 : 8) * padded(codec.d) + 24 * candidates +
                         (sizeof(ProbedList) + sizeof(ScanTask)) * request.nprobe;
    return std::clamp(kBatchBytes / bytes, kMaxScanQueries, kMaxBatch);
}

size_t Searcher::first_stage_k(const Codec& codec, const Request& request) {
    if (!codec.two_stage()) return request.k;
    return std::max(request.k, size_t(std::min(1e15, double(request.k) * request.k_factor)));
}

void Searcher::load(const IndexModel& model, size_t n, const float* x) {
    const size_t d = model.codec().d;
    if (scratch_.d != d) states_.clear();
    model_ = &model;
    count_ = n;
    scratch_.fit(d);
    if (states_.size() < n) states_.resize(n);
    for (size_t i = 0; i < n; i++) {
        states_[i].valid = states_[i].query.set(model, x + i * d, scratch_);
        states_[i].probe_count = 0;
    }
}

void Searcher::choose_lists(size_t nprobe) {
    const Router& router = *model_->router;
    RouterScratch& scratch = thread_router_scratch();
    probes_.resize(count_ * nprobe);
    for (size_t next = 0, batch = router.batch_size(); next < count_;) {
        RoutedVector vectors[RouterScratch::kMaxBatch];
        size_t numbers[RouterScratch::kMaxBatch], count = 0;
        for (; next < count_ && count < batch; next++) {
            if (!states_[next].valid) continue;
            vectors[count] = states_[next].query.routed();
            numbers[count++] = next;
        }
        router.nominate(vectors, count, nprobe, scratch);
        for (size_t i = 0; i < count; i++) {
            QueryState& state = states_[numbers[i]];
            state.probes = &probes_[numbers[i] * nprobe];
            state.probe_count = router.rank(vectors[i], scratch.nominees[i], nprobe, state.probes, scratch);
        }
    }
}

void Searcher::get_lists(size_t nprobe, int64_t* lists) const {
    for (size_t number = 0; number < count_; number++) {
        const QueryState& state = states_[number];
        for (size_t i = 0; i < nprobe; i++)
            *lists++ = i < state.probe_count ? int64_t(state.probes[i].list) : -1;
    }
}

void Searcher::set_lists(size_t nprobe, const int64_t* lists) {
    probes_.resize(count_ * nprobe);
    for (size_t number = 0; number < count_; number++, lists += nprobe) {
        QueryState& state = states_[number];
        state.probes = &probes_[number * nprobe];
        state.probe_count = 0;
        for (size_t i = 0; i < nprobe && state.valid; i++) {
            if (lists[i] < 0) continue;
            model_->check_list(lists[i]);
            state.probes[state.probe_count++] = state.query.probe(size_t(lists[i]));
        }
    }
}

}  // namespace rslm
