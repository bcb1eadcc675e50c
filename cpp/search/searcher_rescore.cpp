// From bounded candidates to results: filtering, float scores, the second stage, and the final order.
#include <algorithm>
#include <cfloat>

#include "search/searcher.h"

namespace rslm {
namespace {

// How many candidates ahead of the one being scored are on their way into the cache.
constexpr size_t kLookAhead = 4;

}  // namespace

void Searcher::apply_filter(Seat& seat) {
    if (!request_->filter) return;
    seat.best.filter([&](uint32_t probe, uint32_t offset) {
        return request_->filter(lists_->id(probe_of(seat, probe).list, offset));
    });
}

void Searcher::make_room(Seat& seat) {
    apply_filter(seat);
    if (seat.best.make_room()) return;
    score_first_stage(seat);
    seat.best.settle(seat.best.k());
}

/// Leaves a code's first nibbles in the scratch space, and returns its scales.
Scales Searcher::fetch_first_stage(size_t list, size_t offset) {
    if (const BlockedCodes* codes = lists_->blocked(list)) {
        const SlotReader slot(model_->layout, codes->blocks(), offset);
        slot.nibbles(scratch_.nibbles.data());
        return slot.scales();
    }
    const BorrowedRows row(*lists_, list, lists_->row(list, offset));
    model_->codec().first().unpack(row.data, scratch_.nibbles.data());
    return model_->codec().first().scales(row.data);
}

void Searcher::score_first_stage(Seat& seat) {
    Shortlist& best = seat.best;
    for (size_t i = 0, asked = 0; i < best.size; i++) {
        for (; asked < std::min(best.size, i + kLookAhead); asked++) {
            if (const uint8_t* blocks = blocks_of(probe_of(seat, best.probe[asked]).list)) {
                SlotReader(model_->layout, blocks, best.offset[asked]).prefetch();
            }
        }
        const Probe& probe = probe_of(seat, best.probe[i]);
        best.upper[i] =
            seat.query.first_score(probe, fetch_first_stage(probe.list, best.offset[i]), scratch_);
    }
}

/// `first_score` is null if the first stage's is not known.
float Searcher::both_stages_score(Seat& seat, const Probe& probe, size_t offset, const float* first_score) {
    const BlockedCodes* codes = lists_->blocked(probe.list);
    if (!codes) {
        const BorrowedRows row(*lists_, probe.list, lists_->row(probe.list, offset));
        return seat.query.score(probe, row.data, scratch_);
    }
    Scales scales;
    float known = first_score ? *first_score : 0;
    if (model_->l2 || !first_score) scales = fetch_first_stage(probe.list, offset);
    if (!model_->l2 && !first_score) known = seat.query.first_score(probe, scales, scratch_);
    const uint8_t* second = codes->second_rows() + offset * model_->codec().second_size();
    return seat.query.second_score(probe, scales, known, second, scratch_);
}

void Searcher::score_second_stage(Seat& seat) {
    Shortlist& best = seat.best;
    const size_t bytes = model_->codec().second_size();
    for (size_t i = 0, asked = 0; i < best.size; i++) {
        for (; asked < std::min(best.size, i + 2 * kLookAhead); asked++) {
            if (const BlockedCodes* codes = lists_->blocked(probe_of(seat, best.probe[asked]).list)) {
                prefetch_bytes(codes->second_rows() + best.offset[asked] * bytes, bytes);
            }
        }
        best.upper[i] =
            both_stages_score(seat, probe_of(seat, best.probe[i]), best.offset[i], &best.upper[i]);
    }
}

void Searcher::finish(Seat& seat, float* distances, int64_t* labels, Tally& tally) {
    Shortlist& best = seat.best;
    const size_t k = request_->k;
    apply_filter(seat);
    best.tighten();
    tally.rescored += best.size;
    score_first_stage(seat);
    if (model_->codec().two_stage()) {
        best.settle(best.k());
        score_second_stage(seat);
        best.settle(k);
    }
    const uint32_t* order = best.order();
    const size_t found = std::min(k, best.size);
    for (size_t rank = 0; rank < found; rank++) {
        const size_t i = order[rank], list = probe_of(seat, best.probe[i]).list;
        distances[rank] = model_->l2 ? 0 - best.upper[i] : best.upper[i];
        labels[rank] =
            request_->positions ? int64_t(list << 32 | best.offset[i]) : lists_->id(list, best.offset[i]);
    }
    std::fill(distances + found, distances + k, model_->l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
}

}  // namespace rslm
