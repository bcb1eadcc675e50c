// Scanning lists: query by query, or list by list when queries share them.
#include <algorithm>
#include <cmath>

#include "search/searcher.h"

namespace rslm {
namespace {

// Rows are laid out as a tile of blocks that stays in the L1 cache.
constexpr size_t kTileBytes = 12 << 10;
// Vectors that pass a screen are scored this many at a time, while their blocks are still in the cache.
constexpr size_t kPassingLimit = 16;
// From this many bytes on, fetching a code from its block costs more than sorting the fetches by list.
constexpr size_t kLongCode = 128;
constexpr size_t kOversizedK = 4096;

}  // namespace

Searcher::ScanTask Searcher::task_of(size_t query, size_t probe) const {
    const QueryState& state = states_[query];
    return {uint32_t(query), uint32_t(probe), state.query.terms(state.probes[probe])};
}

/// The first byte that a scan of the list will read, or null if that is not known.
const uint8_t* Searcher::start_of(size_t list) const {
    const BlockedCodes* codes = shared_->lists.blocked(list);
    return codes ? codes->blocks() : shared_->lists.resident_rows(list);
}

/// Calls `body(run)` for the blocks of the first `size` codes.
template <class Body>
void Searcher::for_each_run(const BlockedCodes& codes, size_t size, const uint8_t* next, Body body) {
    const BlockLayout& layout = model_->format.stored_layout();
    const size_t step = size / kBlock * layout.bytes <= kRunBytes ? size : vectors_in(kRunBytes, layout);
    for (size_t at = 0; at < size; at += step) {
        const uint8_t* first = codes.blocks() + at / kBlock * layout.bytes;
        const uint8_t* after = at + step < size ? first + step / kBlock * layout.bytes : next;
        body(BlockRun{&layout, first, std::min(step, size - at), at, after ? after : first});
    }
}

/// The same for a list of rows, which are laid out as blocks on the way. `only` is the table of a
/// query that has the list to itself, or null.
template <class Body>
void Searcher::for_each_tile(size_t list, size_t size, const uint8_t* next, const QueryTable* only,
                             Body body) {
    const Lists& lists = shared_->lists;
    const Codec& codec = model_->codec();
    const bool sums = only && codec.kernels.sum_rows && codec.first().bits == 4;
    const BlockLayout layout = sums ? sum_layout(codec.first(), model_->l2) : model_->format.layout;
    const size_t step = vectors_in(kTileBytes, layout), whole = lists.size(list);
    const BorrowedRows rows(lists, list, lists.rows(list));
    const PenaltyCache* cache = model_->l2 ? lists.penalties(list) : nullptr;
    const float* cached = cache ? cache->get(*model_, list, rows.data, whole, scratch_) : nullptr;
    if (cached) prefetch_bytes(cached, 4 * std::min(size, step));
    uint8_t* tile = tile_.ensure(step / kBlock * layout.bytes);
    float* fresh = tile_penalties_.ensure(step);
    for (size_t at = 0; at < size; at += step) {
        const size_t count = std::min(step, size - at);
        const uint8_t* first = rows.data + at * codec.code_size;
        if (model_->l2 && !cached) model_->penalties(first, count, list, fresh, scratch_);
        rows_to_blocks(codec, layout, {first, count, whole - at, next, cached ? cached + at : fresh}, only,
                       tile, scratch_);
        body(BlockRun{&layout, tile, count, at, nullptr});
    }
}

/// The same for a run of screens, which are joined with their rests on the way.
template <class Body>
void Searcher::for_each_joined_tile(const BlockedCodes& codes, const BlockRun& run, Body body) {
    const BlockLayout& layout = model_->format.layout;
    const Codec& codec = model_->codec();
    const size_t step = vectors_in(kRunBytes, layout);
    uint8_t* tile = tile_.ensure(step / kBlock * layout.bytes);
    uint8_t* rows = joined_rows_.ensure((kBlock + 1) * codec.code_size);
    for (size_t at = 0; at < run.size; at += step) {
        const size_t count = std::min(step, run.size - at);
        for (size_t done = 0; done < count; done += kBlock) {
            const size_t lanes = std::min(kBlock, count - done);
            float penalties[kBlock];
            for (size_t i = 0; i < lanes; i++)
                penalties[i] = SlotReader(model_->format.screen->layout, run.blocks, at + done + i).penalty();
            codes.read(model_->format, run.first_offset + at + done, lanes, rows, scratch_);
            rows_to_blocks(codec, layout, {rows, lanes, kBlock + 1, nullptr, penalties}, nullptr,
                           tile + done / kBlock * layout.bytes, scratch_);
        }
        body(BlockRun{&layout, tile, count, run.first_offset + at, nullptr});
    }
}

void Searcher::scan_run(BlockRun run, const ScanTask* tasks, size_t count) {
    const Kernels& kernels = model_->codec().kernels;
    for (run.allowed = allowed_; count > 0; run.next = nullptr) {
        const size_t together = std::min(kMaxScanQueries, count);
        QueryScan scans[kMaxScanQueries];
        for (size_t v = 0; v < together; v++) {
            QueryState& state = states_[tasks[v].query];
            scans[v] = {&state.query.table(scratch_), &state.best, tasks[v].terms, tasks[v].probe};
        }
        for (size_t v = together; v < std::min(2 * kMaxScanQueries, count); v++)
            prefetch_bytes(&states_[tasks[v].query], 192);
        for (size_t at = 0; at < run.size;) {
            at = kernels.scan(run, at, scans, together);
            for (size_t v = 0; v < together; v++) {
                QueryState& state = states_[tasks[v].query];
                if (state.best.size > state.best.limit) state.make_room(*shared_);
            }
        }
        tasks += together;
        count -= together;
    }
}

/// For up to kMaxScanQueries tasks. Returns how many vectors had to be scored.
size_t Searcher::screen_run(const BlockRun& run, float longest, const ScanTask* tasks, size_t count) {
    const Kernels& kernels = model_->codec().kernels;
    QueryScan scans[kMaxScanQueries];
    for (size_t v = 0; v < count; v++) {
        QueryState& state = states_[tasks[v].query];
        passing_[v].reset(kernels, 0, kPassingLimit);
        passing_[v].restart(state.best.threshold);
        scans[v] = {&state.query.screen_table(state.best.threshold, longest, scratch_), &passing_[v],
                    tasks[v].terms, tasks[v].probe};
    }
    size_t scored = 0;
    for (size_t at = 0; at < run.size;) {
        at = kernels.scan(run, at, scans, count);
        for (size_t v = 0; v < count; v++) {
            if (passing_[v].size > kPassingLimit || at >= run.size)
                scored += states_[tasks[v].query].admit(*shared_, passing_[v]);
        }
    }
    return scored;
}

void Searcher::scan_list(size_t list, size_t size, const uint8_t* next, const ScanTask* tasks, size_t count) {
    allowed_ = nullptr;
    if (shared_->request.filter) {
        const QueryState& first = states_[tasks->query];
        if (selection_.pays_to_test_all(count, first.best.k(), first.scanned + size / 2)) {
            allowed_ = selection_.test_list(shared_->request.filter, shared_->lists, list, size);
        }
        for (size_t i = 0; i < count; i++) states_[tasks[i].query].scanned += size;
    }
    const auto scan_all = [&](const BlockRun& run) { scan_run(run, tasks, count); };
    const BlockedCodes* codes = shared_->lists.blocked(list);
    if (!codes)
        return for_each_tile(list, size, next,
                             count == 1 ? &states_[tasks->query].query.table(scratch_) : nullptr, scan_all);
    if (!model_->format.screen) return for_each_run(*codes, size, next, scan_all);
    for_each_run(*codes, size, next, [&](BlockRun run) {
        run.allowed = allowed_;
        // The queries so far show how many vectors pass, and so whether the screen is of use to the others.
        for (size_t done = 0, scored = 0; done < count; done += kMaxScanQueries, run.next = nullptr) {
            if (done > 0 &&
                model_->format.screen->joining_pays(count - done, float(scored) / float(done * run.size))) {
                return for_each_joined_tile(
                    *codes, run, [&](const BlockRun& tile) { scan_run(tile, tasks + done, count - done); });
            }
            scored +=
                screen_run(run, codes->longest(), tasks + done, std::min(kMaxScanQueries, count - done));
        }
    });
}

void Searcher::scan_query(size_t number, Tally& tally) {
    const QueryState& state = states_[number];
    const Request& request = shared_->request;
    for (size_t i = 0; i < state.probe_count; i++)
        __builtin_prefetch(shared_->lists.blocked(state.probes[i].list));
    size_t budget = request.max_codes > 0 ? request.max_codes : size_t(-1);
    for (size_t i = 0; i < state.probe_count && budget > 0; i++) {
        const size_t list = state.probes[i].list, whole = shared_->lists.size(list);
        const size_t size = request.whole_lists ? whole : std::min(whole, budget);
        if (size == 0) continue;
        const ScanTask task = task_of(number, i);
        scan_list(list, size, i + 1 < state.probe_count ? start_of(state.probes[i + 1].list) : nullptr, &task,
                  1);
        budget -= std::min(size, budget);
        tally.lists++;
        tally.vectors += size;
    }
}

/// Visits the lists that queries rank from `first_rank` to before `end_rank`, each list once.
void Searcher::scan_batch(size_t first_rank, size_t end_rank, Tally& tally) {
    scan_tasks_.sort(model_->nlist, [&](auto offer) {
        for (size_t number = 0; number < count_; number++) {
            const QueryState& state = states_[number];
            for (size_t i = first_rank; i < std::min(end_rank, state.probe_count); i++) {
                offer(state.probes[i].list, [&] { return task_of(number, i); });
            }
        }
    });
    scan_tasks_.for_each_list([&](size_t list, const ScanTask* tasks, size_t count, size_t next) {
        const size_t size = shared_->lists.size(list);
        if (size == 0) return;
        scan_list(list, size, start_of(next), tasks, count);
        tally.lists += count;
        tally.vectors += count * size;
    });
}

/// Gives the candidates that lie in blocks their float scores. A code is spread over its whole block, so
/// queries that share a list gain by taking turns on it.
void Searcher::score_batch() {
    rescore_tasks_.sort(model_->nlist, [&](auto offer) {
        for (size_t number = 0; number < count_; number++) {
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
        const BlockedCodes* codes = shared_->lists.blocked(list);
        if (!codes) return;
        const bool dense = count > codes->size() / 4;  // most blocks are then in the cache already
        const auto fetch = [&](size_t i) {
            if (!dense) codes->prefetch(model_->format, tasks[i].offset);
        };
        pipelined(count, fetch, [&](size_t i) {
            const RescoreTask& task = tasks[i];
            QueryState& state = states_[task.query];
            const CodeView code = codes->view(model_->format, task.offset, scratch_);
            state.best.set_exact(task.position,
                                 state.query.first_score(state.probes[task.probe], code, scratch_));
        });
    });
}

void Searcher::search(const Lists& lists, const Request& request, float* distances, int64_t* labels,
                      Tally& tally) {
    const SharedSearch shared{*model_, lists, request, selection_, ranking_, scratch_};
    shared_ = &shared;
    const size_t k = first_stage_k(model_->codec(), request);
    oversized_ = oversized_ || k > kOversizedK;
    // Behind a screen, a threshold that lags costs far more than raising it does.
    const size_t room = model_->format.screen ? k / 4 + 8 : k + 32;
    selection_.forget();
    for (size_t i = 0; i < count_; i++) {
        states_[i].best.reset(model_->codec().kernels, k, room);
        states_[i].scanned = 0;
    }
    const auto finish = [&](size_t i) {
        states_[i].finish(shared, distances + i * request.k, labels + i * request.k);
    };

    if (request.max_codes > 0 || count_ == 1 || count_ * request.nprobe < model_->nlist) {
        for (size_t i = 0; i < count_; i++) {
            scan_query(i, tally);
            tally.rescored += states_[i].close(shared);
            finish(i);
        }
        return;
    }
    scan_batch(0, 1, tally);  // the nearest lists set thresholds that turn most of the others away
    scan_batch(1, request.nprobe, tally);
    for (size_t i = 0; i < count_; i++) tally.rescored += states_[i].close(shared);
    if (model_->nlist > 1 && model_->codec().first().index_bytes >= kLongCode) score_batch();
    for (size_t i = 0; i < count_; i++) finish(i);
}

void Searcher::sweep(const Lists& lists, size_t number, size_t list, const float& floor,
                     const std::function<void(size_t, float)>& hit) {
    QueryState& state = states_[number];
    const size_t size = lists.size(list);
    if (!state.valid || size == 0) return;
    const Request unused;
    const SharedSearch shared{*model_, lists, unused, selection_, ranking_, scratch_};
    shared_ = &shared;
    const Codec& codec = model_->codec();
    const ProbedList probe = state.query.probe(list);
    if (codec.two_stage()) {  // the first stage's score does not bound that of both
        for (size_t offset = 0; offset < size; offset++)
            hit(offset, state.both_stages_score(shared, probe, offset, nullptr));
        return;
    }
    const BlockedCodes* codes = lists.blocked(list);
    const bool screened = codes && model_->format.screen;
    Shortlist& passed = passing_[0];
    passed.reset(codec.kernels, 0, kPassingLimit);
    const QueryTable& table =
        screened ? state.query.screen_table(floor, codes->longest(), scratch_) : state.query.table(scratch_);
    const QueryScan scan{&table, &passed, state.query.terms(probe), 0};
    const auto body = [&](const BlockRun& run) {
        for (size_t at = 0; at < run.size;) {
            passed.restart(floor);
            at = codec.kernels.scan(run, at, &scan, 1);
            for (size_t i = 0; i < passed.size; i++)
                hit(passed.offset[i], state.first_score(shared, probe, passed.offset[i]));
        }
    };
    if (codes) return for_each_run(*codes, size, nullptr, body);
    for_each_tile(list, size, nullptr, &table, body);
}

}  // namespace rslm
