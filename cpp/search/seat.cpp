#include "search/seat.h"

#include <algorithm>
#include <cfloat>

namespace rslm {
namespace {

/// Calls `fetch(i)` a few candidates ahead of `use(i)`, so that their cache misses overlap.
template <class Fetch, class Use>
void pipelined(size_t count, Fetch fetch, Use use) {
    constexpr size_t kLookAhead = 6;
    for (size_t i = 0, asked = 0; i < count; i++) {
        while (asked < std::min(count, i + kLookAhead)) fetch(asked++);
        use(i);
    }
}

__attribute__((always_inline)) inline void prefetch_row(const Context& context, size_t list, size_t offset) {
    const size_t size = context.model.codec().code_size;
    if (const uint8_t* rows = context.lists.resident_rows(list)) prefetch_bytes(rows + offset * size, size);
}

}  // namespace

void Seat::apply_filter(const Context& context, Shortlist& candidates) const {
    if (!context.request.filter) return;
    const size_t first = candidates.filtered(), count = candidates.size - first;
    int64_t* chosen = context.selection.id_buffer(count);
    const int64_t* ids = nullptr;
    for (size_t i = 0, last = size_t(-1); i < count; i++) {
        const size_t probe = candidates.probe[first + i], offset = candidates.offset[first + i];
        if (std::exchange(last, probe) != probe) ids = context.lists.resident_ids(probes[probe].list);
        chosen[i] = ids ? ids[offset] : context.lists.id(probes[probe].list, offset);
    }
    candidates.keep(context.selection.test(context.request.filter, chosen, count));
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
                const Scales scales = codes.fetch(context.model, passed.offset[i], context.scratch);
                const float score = query.first_score(probe, scales, context.scratch);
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
        return query.first_score(probe, codes->fetch(context.model, offset, scratch), scratch);
    }
    const Format& format = context.model.codec().first();
    const BorrowedRows row(context.lists, probe.list, context.lists.row(probe.list, offset));
    format.unpack(row.data, scratch.nibbles.data());
    return query.first_score(probe, format.scales(row.data), scratch);
}

float Seat::both_stages_score(const Context& context, const Probe& probe, size_t offset,
                              const float* first_score) {
    const Model& model = context.model;
    const BlockedCodes* codes = context.lists.blocked(probe.list);
    if (!codes) {
        const BorrowedRows row(context.lists, probe.list, context.lists.row(probe.list, offset));
        return query.score(probe, row.data, context.scratch);
    }
    Scales scales;
    float known = first_score ? *first_score : 0;
    if (model.l2 || !first_score) scales = codes->fetch(model, offset, context.scratch);
    if (!model.l2 && !first_score) known = query.first_score(probe, scales, context.scratch);
    const uint8_t* second = codes->second_rows() + offset * model.codec().second_size();
    return query.second_score(probe, scales, known, second, context.scratch);
}

void Seat::score_first_stage(const Context& context) {
    pipelined(
        best.size,
        [&](size_t i) {
            if (best.exact(i)) return;
            const size_t list = probes[best.probe[i]].list;
            if (const BlockedCodes* codes = context.lists.blocked(list))
                return codes->prefetch(context.model, best.offset[i]);
            prefetch_row(context, list, best.offset[i]);
        },
        [&](size_t i) {
            if (!best.exact(i)) best.upper[i] = first_score(context, probes[best.probe[i]], best.offset[i]);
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

size_t Seat::finish(const Context& context, float* distances, int64_t* labels) {
    const size_t k = context.request.k;
    const bool l2 = context.model.l2;
    apply_filter(context, best);
    best.tighten();
    const size_t finalists = best.size;
    if (context.model.codec().two_stage()) {
        score_first_stage(context);
        best.settle(best.k(), context.ranking);
        score_second_stage(context);
        best.settle(k, context.ranking);
    }
    for (size_t i = 0; i < best.size; i++) {
        if (const int64_t* ids = context.lists.resident_ids(probes[best.probe[i]].list))
            __builtin_prefetch(ids + best.offset[i]);
    }
    score_first_stage(context);  // which leaves settled scores alone

    const uint32_t* order = best.order(context.ranking);
    const size_t found = std::min(k, best.size);
    for (size_t rank = 0; rank < found; rank++) {
        const size_t i = order[rank], list = probes[best.probe[i]].list;
        distances[rank] = l2 ? 0 - best.upper[i] : best.upper[i];
        labels[rank] = context.request.positions ? int64_t(list << 32 | best.offset[i])
                                                 : context.lists.id(list, best.offset[i]);
    }
    std::fill(distances + found, distances + k, l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
    return finalists;
}

}  // namespace rslm
