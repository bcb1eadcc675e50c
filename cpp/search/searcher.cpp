#include "search/searcher.h"

#include <algorithm>

#include "search/sketch.h"

namespace rslm {
namespace {

constexpr size_t kBatchBytes = 8 << 20;
constexpr size_t kMaxBatch = 1024;
// From this many bytes on, fetching a code from its block costs more than sorting the fetches by list.
constexpr size_t kLongCode = 128;
constexpr size_t kOversizedK = 4096;
constexpr size_t kFewForEachResult = 50;
// Queries that stop early share their lists if the first few scan this many bytes each.
constexpr size_t kTrialQueries = 8, kSharedBytes = 512 << 10;

thread_local std::unique_ptr<Searcher> idle_searcher;

/// The request's filter, for the ids of copies.
Filter filter_of_places(const Request& request, const Lists& lists, size_t nlist) {
    if (!request.is_filtered()) return nullptr;
    return [&request, &lists, nlist](const int64_t* places, size_t count) {
        int64_t ids[kBlock];
        uint32_t held = 0;
        for (size_t i = 0; i < count; i++) {
            const bool passes =
                holds_place(lists, nlist, places[i]) &&
                (!request.passing || request.passing->has(list_at(places[i]), offset_at(places[i])));
            held |= uint32_t{passes} << i;
            ids[i] = held >> i & 1 ? lists.id(list_at(places[i]), offset_at(places[i])) : 0;
        }
        return request.passing ? held : request.filter(ids, count) & held;
    };
}

}  // namespace

Searcher::Lease::Lease()
    : searcher_(idle_searcher ? std::move(idle_searcher) : std::make_unique<Searcher>()) {}

Searcher::Lease::~Lease() {
    if (!searcher_->oversized_) idle_searcher = std::move(searcher_);
}

size_t Searcher::batch_size(const IndexModel& model, const Request& request) {
    const Codec& codec = model.codec();
    const size_t candidates = 2 * std::min(first_stage_k(codec, request), kBatchBytes) + 256;
    size_t bytes = codec.kernels.table_bytes(codec.first()) +
                   (model.format.screen ? 12 : 8) * padded(codec.d) + 24 * candidates +
                   (sizeof(ProbedList) + sizeof(ScanTask) + 16) * request.nprobe;
    for (size_t stage = 0; stage < codec.stages.size(); stage++)
        bytes += codec.axes(stage) && (stage == 0 || codec.axes(stage)->has_matrix())
                     ? 64 * codec.stages[stage].groups
                     : 0;
    return std::clamp(kBatchBytes / bytes, kMaxScanQueries, kMaxBatch);
}

size_t Searcher::first_stage_k(const Codec& codec, const Request& request) {
    const size_t least = request.surveys() ? request.watched() : request.k;
    if (!codec.two_stage()) return least;
    return std::max(least, size_t(std::min(1e15, double(request.k) * request.k_factor)));
}

void Searcher::load(const IndexModel& model, size_t n, const float* x, void (*check_interrupt)()) {
    const size_t d = model.codec().d;
    if (scratch_.d != d) states_.clear();
    model_ = &model;
    count_ = n;
    scanner_.meter.start(check_interrupt);
    scratch_.fit(d);
    if (states_.size() < n) states_.resize(n);
    for (size_t i = 0; i < n; i++) {
        states_[i].valid = states_[i].query.set(model, x + i * d, scratch_);
        states_[i].probes.clear();
        states_[i].ranker = QueryState::Ranker::kNone;
    }
}

void Searcher::choose_lists(size_t nprobe, bool lazily) {
    if (lazily && model_->coded) {
        for (size_t i = 0; i < count_; i++) {
            if (states_[i].valid) states_[i].ranker = QueryState::Ranker::kCoded;
        }
        return;
    }
    const Router& router = *model_->router;
    for (size_t next = 0, batch = router.batch_size(); next < count_;) {
        RoutedVector vectors[RouterScratch::kMaxBatch];
        QueryState* states[RouterScratch::kMaxBatch];
        size_t count = 0;
        for (; next < count_ && count < batch; next++) {
            if (!states_[next].valid) continue;
            vectors[count] = states_[next].query.routed();
            states[count++] = &states_[next];
        }
        RouterScratch& scratch = thread_router_scratch();
        router.nominate(vectors, count, nprobe, scratch);
        for (size_t i = 0; i < count; i++) {
            states[i]->nominated = nprobe;
            if (lazily) states[i]->ranker = QueryState::Ranker::kNominees;
            if (lazily && count_ == 1) {
                std::swap(states[i]->nominees, scratch.nominees[i]);
            } else if (lazily) {
                states[i]->nominees.assign(scratch.nominees[i]);
            } else {
                std::vector<ProbedList>& probes = states[i]->probes;
                probes.resize(nprobe);
                probes.resize(router.rank(vectors[i], scratch.nominees[i], nprobe, probes.data(), scratch));
            }
        }
        scanner_.meter.add(count * model_->nlist * scratch_.d);
    }
}

void Searcher::get_lists(size_t nprobe, int64_t* lists) const {
    for (size_t number = 0; number < count_; number++) {
        const std::vector<ProbedList>& probes = states_[number].probes;
        for (size_t i = 0; i < nprobe; i++) *lists++ = i < probes.size() ? int64_t(probes[i].list) : -1;
    }
}

void Searcher::set_lists(size_t nprobe, const int64_t* lists) {
    for (size_t number = 0; number < count_; number++, lists += nprobe) {
        QueryState& state = states_[number];
        state.probes.clear();
        for (size_t i = 0; i < nprobe && state.valid; i++) {
            if (lists[i] < 0) continue;
            model_->check_list(lists[i]);
            state.probes.push_back(state.query.probe(size_t(lists[i])));
        }
    }
}

// Copies come last, as only own codes decide when to stop, and by then the threshold turns most away.
void Searcher::scan_query(const SharedSearch& shared, QueryState& state, Tally& tally) {
    const Request& request = shared.request;
    size_t budget = request.max_codes > 0 ? request.max_codes : size_t(-1), rank = 0;
    const size_t most = request.calibration ? model_->nlist : request.nprobe;
    for (size_t end = 0; rank == end && rank < most && budget > 0;) {
        end = request.stops_early() ? QueryState::round_end(request, rank) : request.nprobe;
        const size_t depth = state.best.k();
        state.plan_lists(shared, end);
        if (state.best.k() > depth) scan_whole_lists(shared, shared.own, state, rank, tally);
        if (request.surveys())
            state.survey.add(request, shared.own.lists, state.probes.data() + rank, state.planned - rank);
        for (size_t i = rank; i < state.planned; i++) {
            model_->prefetch_scale(state.probes[i].list);
            for (const ListSource* source : {&shared.own, shared.copies}) {
                if (const BlockedCodes* codes =
                        source ? source->lists.blocked(state.probes[i].list) : nullptr)
                    prefetch_bytes(codes, sizeof *codes + sizeof(IdList));
            }
        }
        sizes_.clear();
        for (size_t i = rank; i < state.planned && budget > 0; i++) {
            // A budget is of own codes, so that copies take the place of none.
            const size_t list = state.probes[i].list, whole = shared.own.lists.size(list);
            const size_t size = request.whole_lists ? whole : std::min(whole, budget);
            sizes_.push_back(size);
            state.whole += size == whole;
            budget -= std::min(size, budget);
            tally.vectors += request.surveys() && state.survey.passing(i) == 0 ? 0 : size;
            tally.lists += size > 0 || (shared.copies && shared.copies->lists.size(list) > 0);
        }
        scanner_.scan_in_turn(shared, shared.own, state, rank, sizes_);
        rank += sizes_.size();
    }
    if (shared.copies) scan_whole_lists(shared, *shared.copies, state, rank, tally);
}

/// Those of the first `count` ranks.
void Searcher::scan_whole_lists(const SharedSearch& shared, const ListSource& source, QueryState& state,
                                size_t count, Tally& tally) {
    sizes_.resize(count);
    for (size_t i = 0; i < count; i++) tally.vectors += sizes_[i] = source.lists.size(state.probes[i].list);
    scanner_.scan_in_turn(shared, source, state, 0, sizes_);
}

// Ranking the lists would take longer than scoring all that pass.
bool Searcher::few_pass(const Request& request) const {
    return request.may_skip_lists() && model_->nlist > 1 &&
           request.passing->total() <=
               model_->nlist / 2 + kFewForEachResult * std::min(request.k, kOversizedK);
}

void Searcher::scan_passing(const SharedSearch& shared, QueryState& state, Tally& tally) {
    if (!state.valid) return;
    const Passing& passing = *shared.request.passing;
    const Lists& lists = shared.own.lists;
    const bool fetches = model_->codec().stands_alone();
    state.probes.clear();
    sizes_.clear();
    for (uint32_t list : passing.occupied()) {
        const bool scanned =
            !fetches || !ListScanner::fetching_pays(float(passing.count(list)), lists.size(list));
        state.probes.push_back(scanned ? state.query.probe(list) : ProbedList{list, 0, 0});
        sizes_.push_back(lists.size(list));
    }
    state.whole = state.probes.size();
    state.survey.add(shared.request, lists, state.probes.data(), state.whole);
    scanner_.scan_in_turn(shared, shared.own, state, 0, sizes_);
    tally.lists += state.whole;
    tally.vectors += passing.total();
}

/// Scans the planned lists from `first_rank` to before `end_rank`, each list once.
void Searcher::scan_ranks(const SharedSearch& shared, size_t first_rank, size_t end_rank, Tally& tally) {
    scan_tasks_.sort(model_->nlist, [&](auto offer) {
        for (size_t number = first_; number < count_; number++) {
            QueryState& state = states_[number];
            for (size_t i = first_rank; i < std::min(end_rank, state.planned); i++)
                offer(state.probes[i].list, [&] { return ScanTask(state, i); });
        }
    });
    scan_tasks_.for_each_list([&](size_t list, const ScanTask* tasks, size_t count, size_t next) {
        const size_t size = shared.own.lists.size(list),
                     copies = shared.copies ? shared.copies->lists.size(list) : 0;
        const uint8_t* after = ListScanner::start_of(shared.own, next);
        if (size > 0)
            scanner_.scan(shared, shared.own, list, size,
                          copies > 0 ? ListScanner::start_of(*shared.copies, list) : after, tasks, count);
        if (copies > 0) scanner_.scan(shared, *shared.copies, list, copies, after, tasks, count);
        tally.lists += size + copies > 0 ? count : 0;
        tally.vectors += count * (size + copies);
    });
}

void Searcher::scan_batch(const SharedSearch& shared, Tally& tally) {
    const Request& request = shared.request;
    if (!request.stops_early()) {
        for (size_t i = first_; i < count_; i++) states_[i].plan_lists(shared, request.nprobe);
        // The nearest lists set thresholds that turn most of the others away.
        scan_ranks(shared, 0, 1, tally);
        return scan_ranks(shared, 1, request.nprobe, tally);
    }
    for (size_t rank = 0, end; rank < request.nprobe; rank = end) {
        end = QueryState::round_end(request, rank);
        bool any = false;
        for (size_t i = first_; i < count_; i++) {
            if (states_[i].planned == rank) states_[i].plan_lists(shared, end);
            any |= states_[i].planned > rank;
        }
        if (!any) return;
        scan_ranks(shared, rank, end, tally);
    }
}

/// Gives the candidates that lie in blocks their float scores. A code is spread over its whole block, so
/// queries that share a list gain by taking turns on it.
void Searcher::score_batch(const SharedSearch& shared) {
    rescore_tasks_.sort(model_->nlist, [&](auto offer) {
        for (size_t number = first_; number < count_; number++) {
            const QueryState& state = states_[number];
            for (size_t i = 0; i < state.best.size; i++) {
                const uint32_t probe = state.best.probe[i];
                offer(state.probes[probe].list, [&] {
                    return RescoreTask{uint32_t(number), uint32_t(i), probe, state.best.offset[i]};
                });
            }
        }
    });
    rescore_tasks_.for_each_list([&](size_t list, const RescoreTask* tasks, size_t count, size_t) {
        const BlockedCodes* codes = shared.own.lists.blocked(list);
        if (!codes) return;
        const bool dense = count > codes->size() / 4;  // most blocks are then in the cache already
        Lookahead lookahead(dense ? 0 : count, 16 * model_->format.row_size,
                            [&](size_t i) { codes->prefetch(model_->format, tasks[i].offset); });
        for (size_t i = 0; i < count; i++) {
            lookahead.reach(i);
            const RescoreTask& task = tasks[i];
            QueryState& state = states_[task.query];
            const CodeView code = codes->view(model_->format, task.offset, scratch_);
            state.best.set_exact(task.position,
                                 state.query.first_score(state.probes[task.probe], code, scratch_));
        }
    });
}

// Taking turns saves reading the lists again, but each query's own state then leaves the cache between its
// turns.
bool Searcher::sharing_pays(const Request& request, size_t done, const Tally& theirs) const {
    const size_t left = count_ - done;
    if (request.max_codes > 0 || left < 2) return false;
    if (request.calibration ? model_->nlist > 1 || request.is_filtered()
                            : states_[done].ranker == QueryState::Ranker::kCoded)
        return false;
    if (!request.stops_early()) return left * request.nprobe >= model_->nlist;
    // Only the first queries can tell how far the others will go.
    return done == kTrialQueries && left * theirs.lists >= 2 * done * model_->nlist &&
           theirs.vectors * model_->codec().first().code_size >= done * kSharedBytes;
}

SharedSearch Searcher::shared_by(const Lists& lists, const Request& request, const ListSource* copies) {
    return {*model_,       request,    {lists, model_->format, request.filter, false},
            copies,        selection_, ranking_,
            positions_,    scratch_,   walk_,
            coded_ranking_};
}

void Searcher::search(const Lists& lists, const Request& request, float* distances, int64_t* labels,
                      Tally& tally) {
    // Under a filter, a copy costs more to ask about than it is likely to gain.
    const Lists* copies = request.surveys() || !request.with_copies ? nullptr : lists.copies();
    const Filter copy_filter = copies ? filter_of_places(request, lists, model_->nlist) : nullptr;
    const ListSource of_copies{copies ? *copies : lists, model_->copy_format, copy_filter, true};
    const SharedSearch shared = shared_by(lists, request, copies ? &of_copies : nullptr);
    const Codec& codec = model_->codec();
    const size_t k = first_stage_k(codec, request);
    oversized_ = oversized_ || k > kOversizedK;
    // Behind a screen, a threshold that lags costs far more than raising it does.
    const size_t room = model_->format.screen ? k / 4 + 8 : k + 32;
    selection_.forget();
    const auto finish = [&](size_t i) {
        scanner_.meter.add(states_[i].best.size * 16 * codec.code_size);
        const size_t fetched = states_[i].finish(shared, distances + i * request.k, labels + i * request.k);
        scanner_.meter.add(fetched * 16 * codec.code_size);
        tally.rescored += fetched + std::exchange(scanner_.fetched, 0);
    };
    const auto close = [&](QueryState& state) {
        const size_t left = state.close(shared);
        if (!codec.stands_alone()) tally.rescored += left;
    };

    Tally alone;
    for (first_ = 0; first_ < count_ && !sharing_pays(request, first_, alone); first_++) {
        QueryState& state = states_[first_];
        if (first_ > 0) state.reuse(states_[first_ - 1]);
        if (request.sketch && state.valid) {
            alone.vectors += request.passing->total();
            alone.rescored += request.sketch->search(shared, state.query, distances + first_ * request.k,
                                                     labels + first_ * request.k);
            scanner_.meter.add(request.passing->total() * codec.first().code_size);
            continue;
        }
        state.start(shared, k, room);
        few_pass(request) ? scan_passing(shared, state, alone) : scan_query(shared, state, alone);
        close(state);
        finish(first_);
    }
    if (first_ > 1) states_[0].reuse(states_[first_ - 1]);
    tally += alone;
    if (first_ == count_) return;

    for (size_t i = first_; i < count_; i++) states_[i].start(shared, k, room);
    scan_batch(shared, tally);
    // A B code is scored from its query's products, which are longer than the code's cache lines.
    const bool by_list = model_->nlist > 1 && codec.first().index_bytes >= kLongCode && !codec.first().banded;
    for (size_t i = first_; i < count_; i++) {
        states_[i].whole = states_[i].planned;
        close(states_[i]);
        if (!by_list) finish(i);
    }
    if (!by_list) return;
    score_batch(shared);
    for (size_t i = first_; i < count_; i++) finish(i);
}

void Searcher::sweep(const Lists& lists, size_t number, size_t list, const float& floor,
                     const ListScanner::Hit& hit) {
    const Request unused;
    const SharedSearch shared = shared_by(lists, unused, nullptr);
    if (states_[number].valid) scanner_.sweep(shared, states_[number], list, floor, hit);
}

void Searcher::sweep_copies(const Lists& lists, size_t number, size_t list,
                            const std::function<bool(size_t)>& is_probed,
                            const std::function<void(size_t, size_t, float)>& hit) {
    QueryState& state = states_[number];
    const Lists* copies = lists.copies();
    const size_t size = copies && state.valid ? copies->size(list) : 0;
    for (size_t i = 0; i < size; i++) {
        const int64_t place = copies->id(list, i);
        if (!holds_place(lists, model_->nlist, place) || is_probed(list_at(place))) continue;
        hit(list_at(place), offset_at(place),
            state.query.whole_score(lists, state.query.probe(list_at(place)), offset_at(place), nullptr,
                                    scratch_));
    }
    scanner_.meter.add(size * 16 * scratch_.d);
}

}  // namespace rslm
