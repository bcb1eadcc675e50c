#include "search/list_scanner.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// Rows are laid out as a tile of blocks that stays in the L1 cache.
constexpr size_t kTileBytes = 12 << 10;
// Vectors that pass a screen are scored this many at a time, while their blocks are still in the cache.
constexpr size_t kPassingLimit = 16;
// Longer lists gain nothing from a queue, which is scanned once it has this many blocks.
constexpr size_t kLongestQueued = 4096, kFullQueue = 2048;

/// Sets `bits` if it is known which vectors of the list at `rank` pass the filter. Returns false if none
/// does.
bool known_bits(const SharedSearch& shared, const ListSource& source, const QueryState& state, size_t rank,
                const uint32_t*& bits) {
    const Request& request = shared.request;
    if (source.holds_copies) return true;
    if (request.passing) return (bits = request.passing->bits(state.probes[rank].list)) != nullptr;
    if (!request.surveys()) return true;
    bits = state.survey.bits(rank);
    return state.survey.passing(rank) > 0;
}

}  // namespace

const uint8_t* ListScanner::start_of(const ListSource& source, size_t list) {
    const BlockedCodes* codes = source.lists.blocked(list);
    return codes ? codes->blocks() : source.lists.resident_rows(list);
}

/// Calls `body(run)` for the blocks of the first `size` codes.
template <class Body>
void ListScanner::for_each_run(const BlockedCodes& codes, size_t size, const uint8_t* next, Body body) {
    const BlockLayout& layout = source_->format.stored_layout();
    const size_t step = size / kBlock * layout.bytes <= kRunBytes ? size : vectors_in(kRunBytes, layout);
    for (size_t at = 0; at < size; at += step) {
        const uint8_t* first = codes.blocks() + at / kBlock * layout.bytes;
        const uint8_t* after = at + step < size ? first + step / kBlock * layout.bytes : next;
        BlockRun run{&layout, first, std::min(step, size - at), at, after ? after : first};
        run.warmed = first == warmed_ ? warmed_bytes_ : 0;
        warmed_ = after;
        warmed_bytes_ = ceil_div(run.size, kBlock) * layout.bytes;
        body(run);
    }
}

/// The same for a list of rows, which are laid out as blocks on the way. `only` is the table of a
/// query that has the list to itself, or null.
template <class Body>
void ListScanner::for_each_tile(size_t list, size_t size, const uint8_t* next, const QueryTable* only,
                                Body body) {
    const Lists& lists = source_->lists;
    const Codec& codec = shared_->model.codec();
    const bool sums = only && codec.kernels.sum_rows && codec.first().bits == 4;
    const BlockLayout layout = sums ? sum_layout(codec.first(), shared_->model.l2) : source_->format.layout;
    const size_t step = vectors_in(kTileBytes, layout), whole = lists.size(list),
                 stride = source_->format.row_size;
    const BorrowedRows rows(lists, list, lists.rows(list));
    const PenaltyCache* cache = shared_->model.l2 ? lists.penalties(list) : nullptr;
    const float* cached =
        cache ? cache->get(source_->format, list, rows.data, whole, shared_->scratch) : nullptr;
    if (cached) prefetch_bytes(cached, 4 * std::min(size, step));
    uint8_t* tile = tile_.ensure(step / kBlock * layout.bytes);
    float* fresh = tile_penalties_.ensure(step);
    for (size_t at = 0; at < size; at += step) {
        const size_t count = std::min(step, size - at);
        const uint8_t* first = rows.data + at * stride;
        if (shared_->model.l2 && !cached) {
            shared_->model.penalties(first, stride, count, list, fresh, shared_->scratch);
            meter.add(count * codec.d * (codec.first().banded ? codec.first().groups : 2));
        }
        rows_to_blocks(codec, layout, {first, stride, count, whole - at, next, cached ? cached + at : fresh},
                       only, tile, shared_->scratch);
        body(BlockRun{&layout, tile, count, at, nullptr});
    }
}

/// The same for a run of screens, which are joined with their rests on the way.
template <class Body>
void ListScanner::for_each_joined_tile(const BlockedCodes& codes, const BlockRun& run, Body body) {
    const BlockLayout& layout = source_->format.layout;
    const Codec& codec = shared_->model.codec();
    const size_t step = vectors_in(kRunBytes, layout);
    uint8_t* tile = tile_.ensure(step / kBlock * layout.bytes);
    uint8_t* rows = joined_rows_.ensure((kBlock + 1) * codec.code_size);
    for (size_t at = 0; at < run.size; at += step) {
        const size_t count = std::min(step, run.size - at);
        for (size_t done = 0; done < count; done += kBlock) {
            const size_t lanes = std::min(kBlock, count - done);
            float penalties[kBlock];
            for (size_t i = 0; i < lanes; i++)
                penalties[i] =
                    SlotReader(source_->format.screen->layout, run.blocks, at + done + i).penalty();
            codes.read(source_->format, run.first_offset + at + done, lanes, rows, shared_->scratch);
            rows_to_blocks(codec, layout, {rows, codec.code_size, lanes, kBlock + 1, nullptr, penalties},
                           nullptr, tile + done / kBlock * layout.bytes, shared_->scratch);
        }
        body(BlockRun{&layout, tile, count, run.first_offset + at, nullptr});
    }
}

void ListScanner::scan_run(BlockRun run, const ScanTask* tasks, size_t count) {
    const Kernels& kernels = shared_->model.codec().kernels;
    for (run.allowed = allowed_; count > 0; run.next = nullptr) {
        const size_t together = std::min(kMaxScanQueries, count);
        QueryScan scans[kMaxScanQueries];
        for (size_t v = 0; v < together; v++) {
            QueryState& state = *tasks[v].state;
            if (source_->holds_copies) state.copies.raise_threshold(state.best.threshold);
            scans[v] = {&state.query.table(shared_->scratch), &state.shortlist_of(*source_), tasks[v].terms,
                        tasks[v].probe};
        }
        for (size_t v = together; v < std::min(2 * kMaxScanQueries, count); v++)
            prefetch_bytes(tasks[v].state, 192);
        for (size_t at = 0; at < run.size;) {
            at = kernels.scan(run, at, scans, together);
            for (size_t v = 0; v < together; v++) {
                if (scans[v].out->size > scans[v].out->limit) tasks[v].state->make_room(*shared_, *source_);
            }
        }
        meter.add(together * run.size * (run.layout->bytes / kBlock));
        tasks += together;
        count -= together;
    }
}

/// For up to kMaxScanQueries tasks. Returns how many vectors had to be scored.
size_t ListScanner::screen_run(const BlockRun& run, float longest, const ScanTask* tasks, size_t count) {
    const Kernels& kernels = shared_->model.codec().kernels;
    QueryScan scans[kMaxScanQueries];
    for (size_t v = 0; v < count; v++) {
        QueryState& state = *tasks[v].state;
        passing_[v].reset(kernels, 0, kPassingLimit);
        passing_[v].restart(state.best.threshold);
        scans[v] = {&state.query.screen_table(state.best.threshold, longest, shared_->scratch), &passing_[v],
                    tasks[v].terms, tasks[v].probe};
    }
    size_t scored = 0;
    for (size_t at = 0; at < run.size;) {
        at = kernels.scan(run, at, scans, count);
        for (size_t v = 0; v < count; v++) {
            if (passing_[v].size > kPassingLimit || at >= run.size)
                scored += tasks[v].state->admit(*shared_, passing_[v]);
        }
    }
    meter.add((count * run.size + 16 * scored) * (run.layout->bytes / kBlock));
    return scored;
}

void ListScanner::scan(const SharedSearch& shared, const ListSource& source, size_t list, size_t size,
                       const uint8_t* next, const ScanTask* tasks, size_t count) {
    shared_ = &shared;
    source_ = &source;
    allowed_ = nullptr;
    if (!known_bits(shared, source, *tasks->state, tasks->probe, allowed_)) return;
    if (source.filter && !allowed_) {
        const QueryState& first = *tasks->state;
        if (shared_->selection.pays_to_test_all(count, first.best.k(), first.scanned + size / 2)) {
            allowed_ = shared_->selection.test_list(source.filter, source_->lists, list, size);
        }
        for (size_t i = 0; i < count; i++) tasks[i].state->scanned += size;
    }
    const auto scan_all = [&](const BlockRun& run) { scan_run(run, tasks, count); };
    const BlockedCodes* codes = source_->lists.blocked(list);
    if (!codes)
        return for_each_tile(list, size, next,
                             count == 1 ? &tasks->state->query.table(shared_->scratch) : nullptr, scan_all);
    if (!source_->format.screen) return for_each_run(*codes, size, next, scan_all);
    for_each_run(*codes, size, next, [&](BlockRun run) {
        run.allowed = allowed_;
        // The queries so far show how many vectors pass, and so whether the screen is of use to the others.
        for (size_t done = 0, scored = 0; done < count; done += kMaxScanQueries, run.next = nullptr) {
            if (done > 0 &&
                source_->format.screen->joining_pays(count - done, float(scored) / float(done * run.size))) {
                return for_each_joined_tile(
                    *codes, run, [&](const BlockRun& tile) { scan_run(tile, tasks + done, count - done); });
            }
            scored +=
                screen_run(run, codes->longest(), tasks + done, std::min(kMaxScanQueries, count - done));
        }
    });
}

void ListScanner::scan_in_turn(const SharedSearch& shared, const ListSource& source, QueryState& state,
                               size_t first_rank, const std::vector<size_t>& sizes) {
    const BlockLayout& layout = source.format.layout;
    const Kernels& kernels = shared.model.codec().kernels;
    const bool queues = source.is_blocked() && !source.format.screen;
    const bool fetches = shared.request.surveys() && shared.model.codec().stands_alone();
    const auto scan_queue = [&] {
        if (queue_.size() == 0) return;
        queue_.close();
        if (source.holds_copies) state.copies.raise_threshold(state.best.threshold);
        queue_.scan(state.query.table(shared.scratch), state.shortlist_of(source),
                    [&] { state.make_room(shared, source); });
        meter.add(queue_.size() * layout.bytes);
        queue_.start(kernels, layout);
    };
    queue_.start(kernels, layout);
    places_.clear();
    ranks_.clear();
    for (size_t i = 0, rank = first_rank; i < sizes.size(); i++, rank++) {
        const uint32_t* bits = nullptr;
        if (sizes[i] == 0 || !known_bits(shared, source, state, rank, bits)) continue;
        const size_t list = state.probes[rank].list;
        if (fetches && bits && fetching_pays(state.survey.passing(rank), sizes[i])) {
            for_each_bit(bits, sizes[i], [&](size_t offset) {
                places_.push_back(place_of(list, offset));
                ranks_.push_back(uint32_t(rank));
            });
            continue;
        }
        const ScanTask task(state, rank);
        if (queues && (bits || !source.filter) && sizes[i] <= kLongestQueued) {
            queue_.add(source.lists.blocked(list)->blocks(), sizes[i], 0, rank, task.terms, bits);
            if (queue_.size() >= kFullQueue) scan_queue();
        } else {
            scan_queue();
            const uint8_t* next =
                i + 1 < sizes.size() ? start_of(source, state.probes[rank + 1].list) : nullptr;
            scan(shared, source, list, sizes[i], next, &task, 1);
        }
    }
    scan_queue();
    if (places_.empty()) return;
    state.fetch(shared, places_.data(), ranks_.data(), places_.size());
    fetched += places_.size();
    meter.add(places_.size() * source.format.row_size);
}

void ListScanner::sweep(const SharedSearch& shared, QueryState& state, size_t list, const float& floor,
                        const Hit& hit) {
    shared_ = &shared;
    source_ = &shared.own;
    const Lists& lists = shared.own.lists;
    const size_t size = lists.size(list);
    if (size == 0) return;
    const Codec& codec = shared_->model.codec();
    const ProbedList probe = state.query.probe(list);
    if (codec.two_stage()) {  // the first stage's score does not bound that of both
        for (size_t offset = 0; offset < size; offset++) {
            hit(offset, state.query.whole_score(lists, probe, offset, nullptr, shared.scratch));
            meter.add(16 * codec.code_size);
        }
        return;
    }
    const BlockedCodes* codes = lists.blocked(list);
    const bool screened = codes && source_->format.screen;
    Shortlist& passed = passing_[0];
    passed.reset(codec.kernels, 0, kPassingLimit);
    const QueryTable& table = screened ? state.query.screen_table(floor, codes->longest(), shared_->scratch)
                                       : state.query.table(shared_->scratch);
    const QueryScan scan{&table, &passed, state.query.terms(probe), 0};
    const auto body = [&](const BlockRun& run) {
        for (size_t at = 0; at < run.size;) {
            passed.restart(floor);
            at = codec.kernels.scan(run, at, &scan, 1);
            for (size_t i = 0; i < passed.size; i++)
                hit(passed.offset[i],
                    state.query.first_score(lists, source_->format, probe, passed.offset[i], shared.scratch));
            meter.add(16 * passed.size * codec.code_size);
        }
        meter.add(run.size * codec.code_size);
    };
    if (codes) return for_each_run(*codes, size, nullptr, body);
    for_each_tile(list, size, nullptr, &table, body);
}

}  // namespace rslm
