#include "search/seat.h"

#include <algorithm>
#include <cfloat>

namespace rslm {
namespace {

// On every level, this many neighbours in a block lie in the same cache lines.
constexpr size_t kLineSharers = 16;

/// Candidates come list by list, so most need not ask for their list again.
class LastList {
public:
    const BlockedCodes* blocked(const Lists& lists, size_t list) {
        if (std::exchange(list_, list) != list) codes_ = lists.blocked(list);
        return codes_;
    }

private:
    size_t list_ = size_t(-1);
    const BlockedCodes* codes_ = nullptr;
};

__attribute__((always_inline)) inline void prefetch_row(const Context& context, size_t list, size_t offset) {
    const size_t size = context.model.codec().code_size;
    if (const uint8_t* rows = context.lists.resident_rows(list)) prefetch_bytes(rows + offset * size, size);
}

}  // namespace

const int64_t* Seat::gather_ids(const Context& context, const Shortlist& candidates, size_t first) const {
    const size_t count = candidates.size - first;
    int64_t* gathered = context.selection.id_buffer(count);
    const int64_t* ids = nullptr;
    size_t last = size_t(-1);
    // Each id is likely a cache miss, so a first pass asks for them all.
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            const size_t probe = candidates.probe[first + i], offset = candidates.offset[first + i];
            if (std::exchange(last, probe) != probe) ids = context.lists.resident_ids(probes[probe].list);
            if (pass == 1) {
                gathered[i] = ids ? ids[offset] : context.lists.id(probes[probe].list, offset);
            } else if (ids) {
                __builtin_prefetch(ids + offset, 0, kIntoL2);
            }
        }
    }
    return gathered;
}

void Seat::apply_filter(const Context& context, Shortlist& candidates) const {
    if (!context.request.filter) return;
    const size_t first = candidates.filtered();
    const int64_t* ids = gather_ids(context, candidates, first);
    candidates.keep(context.selection.test(context.request.filter, ids, candidates.size - first));
}

void Seat::make_room(const Context& context) {
    apply_filter(context, best);
    if (best.make_room()) return;
    score_first_stage(context);
    best.settle(best.k(), context.ranking);
}

size_t Seat::admit(const Context& context, Shortlist& passed) {
    apply_filter(context, passed);
    const size_t count = passed.size;
    if (count > 0) {
        const Probe& probe = probes[passed.probe[0]];
        const BlockedCodes& codes = *context.lists.blocked(probe.list);
        pipelined(
            count, [&](size_t i) { codes.prefetch(context.model, passed.offset[i], true); },
            [&](size_t i) {
                if (passed.upper[i] < best.threshold) return;
                const CodeView code = codes.view(context.model, passed.offset[i], context.scratch);
                const float score = query.first_score(probe, code, context.scratch);
                if (!(score >= best.threshold)) return;
                best.add_exact(score, passed.probe[i], passed.offset[i]);
                if (best.size > best.limit) make_room(context);
            });
    }
    passed.restart(best.threshold);
    return count;
}

float Seat::first_score(const Context& context, const Probe& probe, size_t offset) {
    Scratch& scratch = context.scratch;
    if (const BlockedCodes* codes = context.lists.blocked(probe.list)) {
        return query.first_score(probe, codes->view(context.model, offset, scratch), scratch);
    }
    const Format& format = context.model.codec().first();
    const BorrowedRows row(context.lists, probe.list, context.lists.row(probe.list, offset));
    return query.first_score(probe, format.view(row.data, scratch.nibbles.data()), scratch);
}

float Seat::both_stages_score(const Context& context, const Probe& probe, size_t offset,
                              const float* first_score) {
    const Model& model = context.model;
    const BlockedCodes* codes = context.lists.blocked(probe.list);
    if (!codes) {
        const BorrowedRows row(context.lists, probe.list, context.lists.row(probe.list, offset));
        return query.score(probe, row.data, context.scratch);
    }
    const uint8_t* second = codes->second_rows() + offset * model.codec().second_size();
    if (first_score && !model.l2) return query.second_product(*first_score, second, context.scratch);
    return query.both_stages_score(probe, codes->view(model, offset, context.scratch), second,
                                   context.scratch);
}

void Seat::score_first_stage(const Context& context) {
    LastList fetched, scored;
    pipelined(
        best.size,
        [&](size_t i) {
            if (best.exact(i)) return;
            const size_t list = probes[best.probe[i]].list, offset = best.offset[i];
            const BlockedCodes* codes = fetched.blocked(context.lists, list);
            if (!codes) return prefetch_row(context, list, offset);
            const bool shares_lines = i > 0 && best.probe[i - 1] == best.probe[i] &&
                                      best.offset[i - 1] / kLineSharers == offset / kLineSharers;
            codes->prefetch(context.model, offset, shares_lines);
        },
        [&](size_t i) {
            if (best.exact(i)) return;
            const Probe& probe = probes[best.probe[i]];
            const BlockedCodes* codes = scored.blocked(context.lists, probe.list);
            best.upper[i] =
                codes ? query.first_score(probe, codes->view(context.model, best.offset[i], context.scratch),
                                          context.scratch)
                      : first_score(context, probe, best.offset[i]);
        });
}

void Seat::score_second_stage(const Context& context) {
    const size_t bytes = context.model.codec().second_size();
    pipelined(
        best.size,
        [&](size_t i) {
            const BlockedCodes* codes = context.lists.blocked(probes[best.probe[i]].list);
            if (codes) prefetch_bytes(codes->second_rows() + best.offset[i] * bytes, bytes);
        },
        [&](size_t i) {
            best.upper[i] = both_stages_score(context, probes[best.probe[i]], best.offset[i], &best.upper[i]);
        });
}

size_t Seat::close(const Context& context) {
    apply_filter(context, best);
    best.tighten();
    return best.size;
}

void Seat::finish(const Context& context, float* distances, int64_t* labels) {
    const size_t k = context.request.k;
    const bool l2 = context.model.l2;
    score_first_stage(context);
    if (context.model.codec().two_stage()) {
        best.settle(best.k(), context.ranking);
        score_second_stage(context);
        best.settle(k, context.ranking);
    }
    const int64_t* ids = gather_ids(context, best, 0);
    const uint32_t* order = best.order(context.ranking);
    const size_t found = std::min(k, best.size);
    for (size_t rank = 0; rank < found; rank++) {
        const size_t i = order[rank];
        distances[rank] = l2 ? 0 - best.upper[i] : best.upper[i];
        labels[rank] =
            context.request.positions ? int64_t{probes[best.probe[i]].list} << 32 | best.offset[i] : ids[i];
    }
    std::fill(distances + found, distances + k, l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
}

}  // namespace rslm
