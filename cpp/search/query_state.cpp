#include "search/query_state.h"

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

__attribute__((always_inline)) inline void prefetch_row(const SharedSearch& shared, size_t list,
                                                        size_t offset) {
    const size_t size = shared.model.codec().code_size;
    if (const uint8_t* rows = shared.lists.resident_rows(list)) prefetch_bytes(rows + offset * size, size);
}

}  // namespace

const int64_t* QueryState::gather_ids(const SharedSearch& shared, const Shortlist& candidates,
                                      size_t first) const {
    const size_t count = candidates.size - first;
    int64_t* gathered = shared.selection.id_buffer(count);
    const int64_t* ids = nullptr;
    size_t last = size_t(-1);
    // Each id is likely a cache miss, so a first pass asks for them all.
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            const size_t probe = candidates.probe[first + i], offset = candidates.offset[first + i];
            if (std::exchange(last, probe) != probe) ids = shared.lists.resident_ids(probes[probe].list);
            if (pass == 1) {
                gathered[i] = ids ? ids[offset] : shared.lists.id(probes[probe].list, offset);
            } else if (ids) {
                __builtin_prefetch(ids + offset, 0, kIntoL2);
            }
        }
    }
    return gathered;
}

void QueryState::apply_filter(const SharedSearch& shared, Shortlist& candidates) const {
    if (!shared.request.filter) return;
    const size_t first = candidates.filtered();
    const int64_t* ids = gather_ids(shared, candidates, first);
    candidates.keep(shared.selection.test(shared.request.filter, ids, candidates.size - first));
}

void QueryState::make_room(const SharedSearch& shared) {
    apply_filter(shared, best);
    if (best.make_room()) return;
    score_first_stage(shared);
    best.settle(best.k(), shared.ranking);
}

size_t QueryState::admit(const SharedSearch& shared, Shortlist& passed) {
    apply_filter(shared, passed);
    const size_t count = passed.size;
    if (count > 0) {
        const ProbedList& probe = probes[passed.probe[0]];
        const BlockedCodes& codes = *shared.lists.blocked(probe.list);
        pipelined(
            count, [&](size_t i) { codes.prefetch(shared.model.format, passed.offset[i], true); },
            [&](size_t i) {
                if (passed.upper[i] < best.threshold) return;
                const CodeView code = codes.view(shared.model.format, passed.offset[i], shared.scratch);
                const float score = query.first_score(probe, code, shared.scratch);
                if (!(score >= best.threshold)) return;
                best.add_exact(score, passed.probe[i], passed.offset[i]);
                if (best.size > best.limit) make_room(shared);
            });
    }
    passed.restart(best.threshold);
    return count;
}

float QueryState::first_score(const SharedSearch& shared, const ProbedList& probe, size_t offset) {
    Scratch& scratch = shared.scratch;
    if (const BlockedCodes* codes = shared.lists.blocked(probe.list)) {
        return query.first_score(probe, codes->view(shared.model.format, offset, scratch), scratch);
    }
    const Format& format = shared.model.codec().first();
    const BorrowedRows row(shared.lists, probe.list, shared.lists.row(probe.list, offset));
    return query.first_score(probe, format.view(row.data, scratch.nibbles.data()), scratch);
}

float QueryState::both_stages_score(const SharedSearch& shared, const ProbedList& probe, size_t offset,
                                    const float* first_score) {
    const IndexModel& model = shared.model;
    const BlockedCodes* codes = shared.lists.blocked(probe.list);
    if (!codes) {
        const BorrowedRows row(shared.lists, probe.list, shared.lists.row(probe.list, offset));
        return query.score(probe, row.data, shared.scratch);
    }
    const uint8_t* second = codes->second_rows() + offset * model.codec().second_size();
    if (first_score && !model.l2) return query.second_product(*first_score, second, shared.scratch);
    return query.both_stages_score(probe, codes->view(model.format, offset, shared.scratch), second,
                                   shared.scratch);
}

void QueryState::score_first_stage(const SharedSearch& shared) {
    LastList fetched, scored;
    pipelined(
        best.size,
        [&](size_t i) {
            if (best.exact(i)) return;
            const size_t list = probes[best.probe[i]].list, offset = best.offset[i];
            const BlockedCodes* codes = fetched.blocked(shared.lists, list);
            if (!codes) return prefetch_row(shared, list, offset);
            const bool shares_lines = i > 0 && best.probe[i - 1] == best.probe[i] &&
                                      best.offset[i - 1] / kLineSharers == offset / kLineSharers;
            codes->prefetch(shared.model.format, offset, shares_lines);
        },
        [&](size_t i) {
            if (best.exact(i)) return;
            const ProbedList& probe = probes[best.probe[i]];
            const BlockedCodes* codes = scored.blocked(shared.lists, probe.list);
            best.upper[i] =
                codes ? query.first_score(probe,
                                          codes->view(shared.model.format, best.offset[i], shared.scratch),
                                          shared.scratch)
                      : first_score(shared, probe, best.offset[i]);
        });
}

void QueryState::score_second_stage(const SharedSearch& shared) {
    const size_t bytes = shared.model.codec().second_size();
    pipelined(
        best.size,
        [&](size_t i) {
            const BlockedCodes* codes = shared.lists.blocked(probes[best.probe[i]].list);
            if (codes) prefetch_bytes(codes->second_rows() + best.offset[i] * bytes, bytes);
        },
        [&](size_t i) {
            best.upper[i] = both_stages_score(shared, probes[best.probe[i]], best.offset[i], &best.upper[i]);
        });
}

size_t QueryState::close(const SharedSearch& shared) {
    apply_filter(shared, best);
    best.tighten();
    return best.size;
}

void QueryState::finish(const SharedSearch& shared, float* distances, int64_t* labels) {
    const size_t k = shared.request.k;
    const bool l2 = shared.model.l2;
    score_first_stage(shared);
    if (shared.model.codec().two_stage()) {
        best.settle(best.k(), shared.ranking);
        score_second_stage(shared);
        best.settle(k, shared.ranking);
    }
    const int64_t* ids = gather_ids(shared, best, 0);
    const uint32_t* order = best.order(shared.ranking);
    const size_t found = std::min(k, best.size);
    for (size_t rank = 0; rank < found; rank++) {
        const size_t i = order[rank];
        distances[rank] = l2 ? 0 - best.upper[i] : best.upper[i];
        labels[rank] =
            shared.request.positions ? int64_t{probes[best.probe[i]].list} << 32 | best.offset[i] : ids[i];
    }
    std::fill(distances + found, distances + k, l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
}

}  // namespace rslm
