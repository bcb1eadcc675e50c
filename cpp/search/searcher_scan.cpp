// Scanning lists: query by query, or list by list when queries share them.
#include <algorithm>
#include <cmath>

#include "search/searcher.h"

namespace rslm {
namespace {

// Queries take turns on a run of blocks that stays in the L2 cache, or on a tile of rows that stays in L1.
constexpr size_t kRunBytes = 256 << 10;
constexpr size_t kTileBytes = 12 << 10;
constexpr size_t kOversizedK = 4096;

size_t vectors_in(size_t bytes, const BlockLayout& layout) {
    return std::max<size_t>(1, bytes / (2 * layout.bytes)) * 2 * kBlock;
}

}  // namespace

const uint8_t* Searcher::blocks_of(size_t list) const {
    const BlockedCodes* codes = lists_->blocked(list);
    return codes ? codes->blocks() : nullptr;
}

/// Calls `body(run)` for the first `size` vectors of a list. Rows are laid out as blocks on the way.
template <class Body>
void Searcher::for_each_run(size_t list, size_t size, const uint8_t* next, Body body) {
    const BlockLayout& layout = model_->layout;
    if (const uint8_t* blocks = blocks_of(list)) {
        const size_t step = size / kBlock * layout.bytes <= kRunBytes ? size : vectors_in(kRunBytes, layout);
        for (size_t at = 0; at < size; at += step) {
            const uint8_t* first = blocks + at / kBlock * layout.bytes;
            const uint8_t* after = at + step < size ? first + step / kBlock * layout.bytes : next;
            body(BlockRun{first, std::min(step, size - at), at, after ? after : first});
        }
        return;
    }
    const Codec& codec = model_->codec();
    const size_t step = vectors_in(kTileBytes, layout), whole = lists_->size(list);
    const BorrowedRows rows(*lists_, list, lists_->rows(list));
    const PenaltyCache* cache = model_->l2 ? lists_->penalties(list) : nullptr;
    const float* cached = cache ? cache->get(*model_, list, rows.data, whole, scratch_) : nullptr;
    uint8_t* tile = tile_.ensure(step / kBlock * layout.bytes);
    float* fresh = tile_penalties_.ensure(step);
    for (size_t at = 0; at < size; at += step) {
        const size_t count = std::min(step, size - at);
        const uint8_t* first = rows.data + at * codec.code_size;
        if (model_->l2 && !cached) model_->penalties(first, count, list, fresh, scratch_);
        rows_to_blocks(codec, layout, first, count, whole - at, cached ? cached + at : fresh, tile, scratch_);
        body(BlockRun{tile, count, at, nullptr});
    }
}

void Searcher::scan_list(size_t list, size_t size, const uint8_t* next, const Call* calls, size_t count) {
    const Kernels& kernels = model_->codec().kernels;
    for_each_run(list, size, next, [&](BlockRun run) {
        for (size_t first = 0; first < count; first += kMaxVisits, run.next = nullptr) {
            const size_t together = std::min(kMaxVisits, count - first);
            Visit visits[kMaxVisits];
            for (size_t v = 0; v < together; v++) {
                const Call call = calls[first + v];
                Seat& seat = seats_[call.seat];
                visits[v] = seat.query.visit(probe_of(seat, call.probe), call.probe, seat.best);
            }
            for (size_t at = 0; at < run.size;) {
                at = kernels.scan(model_->layout, run, at, visits, together);
                for (size_t v = 0; v < together; v++) {
                    Seat& seat = seats_[calls[first + v].seat];
                    if (seat.best.size > seat.best.limit) make_room(seat);
                }
            }
        }
    });
}

void Searcher::scan_query(size_t number, Tally& tally) {
    const Seat& seat = seats_[number];
    size_t budget = request_->max_codes > 0 ? request_->max_codes : size_t(-1);
    for (size_t i = 0; i < seat.probe_count && budget > 0; i++) {
        const size_t list = probe_of(seat, i).list, whole = lists_->size(list);
        const size_t size = request_->whole_lists ? whole : std::min(whole, budget);
        if (size == 0) continue;
        const Call call{uint32_t(number), uint32_t(i)};
        scan_list(list, size, i + 1 < seat.probe_count ? blocks_of(probe_of(seat, i + 1).list) : nullptr,
                  &call, 1);
        budget -= std::min(size, budget);
        tally.lists++;
        tally.vectors += size;
    }
}

/// Visits the lists that queries rank from `first_rank` to before `end_rank`, each list once.
void Searcher::scan_batch(size_t first_rank, size_t end_rank, Tally& tally) {
    const auto for_each_call = [&](auto body) {
        for (size_t number = 0; number < count_; number++) {
            const Seat& seat = seats_[number];
            for (size_t i = first_rank; i < std::min(end_rank, seat.probe_count); i++) {
                body(probe_of(seat, i).list, Call{uint32_t(number), uint32_t(i)});
            }
        }
    };
    // A counting sort by list. call_ends_[list + 1] goes from a count to a start, and on to an end.
    call_ends_.assign(model_->nlist + 1, 0);
    for_each_call([&](size_t list, Call) { call_ends_[list + 1]++; });
    uint32_t total = 0;
    for (uint32_t& end : call_ends_) total += std::exchange(end, total);
    calls_.resize(total);
    for_each_call([&](size_t list, Call call) { calls_[call_ends_[list + 1]++] = call; });

    const auto list_of = [&](size_t call) {
        return probe_of(seats_[calls_[call].seat], calls_[call].probe).list;
    };
    for (size_t begin = 0; begin < total;) {
        const size_t list = list_of(begin), end = call_ends_[list + 1], size = lists_->size(list);
        if (size > 0) {
            scan_list(list, size, end < total ? blocks_of(list_of(end)) : nullptr, &calls_[begin],
                      end - begin);
            tally.lists += end - begin;
            tally.vectors += (end - begin) * size;
        }
        begin = end;
    }
}

void Searcher::search(const Lists& lists, const Request& request, float* distances, int64_t* labels,
                      Tally& tally) {
    lists_ = &lists;
    request_ = &request;
    const size_t k = first_stage_k(model_->codec(), request);
    oversized_ = oversized_ || k > kOversizedK;
    const auto begin = [&](Seat& seat) {
        seat.best.reset(model_->codec().kernels, k, k + 32);
        if (seat.valid) seat.query.build_code_table(scratch_);
    };
    const auto end = [&](size_t i) {
        finish(seats_[i], distances + i * request.k, labels + i * request.k, tally);
    };

    if (request.max_codes > 0 || count_ == 1 || count_ * request.nprobe < model_->nlist) {
        for (size_t i = 0; i < count_; i++) {
            begin(seats_[i]);
            scan_query(i, tally);
            end(i);
        }
        return;
    }
    for (size_t i = 0; i < count_; i++) begin(seats_[i]);
    scan_batch(0, 1, tally);  // the nearest lists set thresholds that turn most of the others away
    scan_batch(1, request.nprobe, tally);
    for (size_t i = 0; i < count_; i++) end(i);
}

void Searcher::sweep(const Lists& lists, size_t number, size_t list, const float& floor,
                     const std::function<void(size_t, float)>& hit) {
    Seat& seat = seats_[number];
    const size_t size = lists.size(list);
    if (!seat.valid || size == 0) return;
    lists_ = &lists;
    const Codec& codec = model_->codec();
    const Probe probe = seat.query.probe(list);
    if (codec.two_stage()) {  // the first stage's score does not bound that of both
        for (size_t offset = 0; offset < size; offset++)
            hit(offset, both_stages_score(seat, probe, offset, nullptr));
        return;
    }
    if (!std::exchange(seat.has_table, true)) seat.query.build_code_table(scratch_);
    Shortlist& passed = seat.best;
    passed.reset(codec.kernels, 0, kBlock);
    const Visit visit = seat.query.visit(probe, 0, passed);
    for_each_run(list, size, nullptr, [&](const BlockRun& run) {
        for (size_t at = 0; at < run.size;) {
            passed.size = 0;
            passed.threshold = floor;
            at = codec.kernels.scan(model_->layout, run, at, &visit, 1);
            for (size_t i = 0; i < passed.size; i++) {
                const SlotReader slot(model_->layout, run.blocks, passed.offset[i] - run.first_offset);
                slot.nibbles(scratch_.nibbles.data());
                hit(passed.offset[i], seat.query.first_score(probe, slot.scales(), scratch_));
            }
        }
    });
}

}  // namespace rslm
