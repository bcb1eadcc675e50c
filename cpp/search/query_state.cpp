// From bounded candidates to results.
#include "search/query_state.h"

#include <algorithm>
#include <cfloat>

#include "search/walk.h"

namespace rslm {

void QueryState::start(const SharedSearch& shared, size_t k, size_t room) {
    best.reset(shared.model.codec().kernels, k, room);
    if (shared.copies) copies.reset(shared.model.codec().kernels, k, room);
    for (Ties& ties : ties_) ties.forget();
    planned = whole = scanned = 0;
    survey.start();
}

const int64_t* QueryState::gather_ids(const SharedSearch& shared, const ListSource& source,
                                      const Shortlist& candidates, size_t first) const {
    const size_t count = candidates.size - first;
    int64_t* gathered = shared.selection.id_buffer(count);
    IdView ids;
    size_t last = size_t(-1);
    // Each id is likely a cache miss, so a first pass asks for them all.
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            const size_t probe = candidates.probe[first + i], offset = candidates.offset[first + i];
            if (std::exchange(last, probe) != probe) ids = source.lists.resident_ids(probes[probe].list);
            if (pass == 1) {
                gathered[i] = ids ? ids[offset] : source.lists.id(probes[probe].list, offset);
            } else if (ids) {
                prefetch_line(ids.address(offset));
            }
        }
    }
    return gathered;
}

void QueryState::apply_filter(const SharedSearch& shared, const ListSource& source,
                              Shortlist& candidates) const {
    if (!source.filter) return;
    const size_t first = candidates.filtered();
    const int64_t* ids = gather_ids(shared, source, candidates, first);
    candidates.keep(shared.selection.test(source.filter, ids, candidates.size - first));
}

void QueryState::make_room(const SharedSearch& shared, const ListSource& source) {
    Shortlist& candidates = shortlist_of(source);
    if (query.is_null()) {  // all tie, and the earlier ones win
        apply_filter(shared, source, candidates);
        if (candidates.size >= candidates.k()) return candidates.close_at(0);
    }
    Ties& ties = ties_[source.holds_copies];
    if (ties.drop_known(source, probes.data(), candidates) && candidates.size < candidates.limit) return;
    apply_filter(shared, source, candidates);
    if (candidates.make_room()) return;
    const Ties::Code newest = Ties::code_at(candidates, candidates.size - 1);
    score_first_stage(shared, source);
    candidates.settle(candidates.k(), shared.ranking);
    if (!newest.is_last_of(candidates)) ties.remember(newest);
}

size_t QueryState::admit(const SharedSearch& shared, Shortlist& passed) {
    const ListFormat& format = shared.own.format;
    ties_[0].drop_known(shared.own, probes.data(), passed);
    apply_filter(shared, shared.own, passed);
    const size_t count = passed.size;
    if (count > 0) {
        const ProbedList& probe = probes[passed.probe[0]];
        const BlockedCodes& codes = *shared.own.lists.blocked(probe.list);
        Lookahead lookahead(count, format.row_size,
                            [&](size_t i) { codes.prefetch(format, passed.offset[i], true); });
        for (size_t i = 0; i < count; i++) {
            lookahead.reach(i);
            if (passed.upper[i] < best.threshold) continue;
            const CodeView code = codes.view(format, passed.offset[i], shared.scratch);
            const float score = query.first_score(probe, code, shared.scratch);
            if (!(score > best.threshold)) {  // earlier ones win ties
                if (i > 0 && passed.upper[i] == passed.upper[i - 1])
                    ties_[0].remember(Ties::code_at(passed, i));
                continue;
            }
            best.add_exact(score, passed.probe[i], passed.offset[i]);
            if (best.size > best.limit) make_room(shared, shared.own);
        }
    }
    passed.restart(best.threshold);
    return count;
}

void QueryState::fetch(const SharedSearch& shared, const int64_t* places, const uint32_t* ranks,
                       size_t count) {
    constexpr size_t kAtOnce = 256;
    float scores[kAtOnce];
    for (size_t first = 0; first < count; first += kAtOnce) {
        const size_t together = std::min(kAtOnce, count - first);
        query.score_places(shared.own.lists, places + first, together, scores, shared.scratch);
        for (size_t i = 0; i < together; i++) {
            if (!(scores[i] >= best.threshold)) continue;
            best.add_exact(scores[i], ranks[first + i], uint32_t(offset_at(places[first + i])));
            if (best.size > best.limit) make_room(shared, shared.own);
        }
    }
}

size_t QueryState::close(const SharedSearch& shared) {
    apply_filter(shared, shared.own, best);
    best.tighten();
    if (!shared.copies) return best.size;
    apply_filter(shared, *shared.copies, copies);
    copies.raise_threshold(best.threshold);
    copies.tighten();
    return best.size + copies.size;
}

void QueryState::offer_candidates(const SharedSearch& shared) {
    Walk& walk = shared.walk;
    for (size_t i = 0; i < best.size; i++) walk.offer(place_of(probes[best.probe[i]].list, best.offset[i]));
    if (const int64_t* places = shared.copies ? settle_copies(shared) : nullptr) {
        for (size_t i = 0; i < copies.size; i++) {
            if (holds_place(shared.own.lists, shared.model.nlist, places[i])) walk.offer(places[i]);
        }
    }
    walk.score_offered();
}

size_t QueryState::finish(const SharedSearch& shared, float* distances, int64_t* labels) {
    const Codec& codec = shared.model.codec();
    const size_t k = shared.request.k, width = shared.own.lists.links() ? shared.request.walk_width : 0;
    const bool l2 = shared.model.l2, two_stage = codec.two_stage();
    const bool walks = codec.stands_alone() || width > 0;
    score_first_stage(shared, shared.own);
    if (two_stage || shared.copies || walks) best.settle(best.k(), shared.ranking);
    if (walks) shared.walk.start(shared, query);
    if (codec.stands_alone()) {
        offer_candidates(shared);
    } else {
        if (shared.copies) add_nominated(shared);
        if (two_stage) score_second_stage(shared);
        for (size_t i = 0; walks && i < best.size; i++)
            shared.walk.enter(place_of(probes[best.probe[i]].list, best.offset[i]), best.upper[i]);
    }
    if (walks) {
        if (width > 0 && !query.is_null()) shared.walk.follow_links(width, probes.data(), whole);
        return shared.walk.finish(distances, labels);
    }
    if (two_stage || shared.copies) best.settle(k, shared.ranking);
    const int64_t* ids = gather_ids(shared, shared.own, best, 0);
    const uint32_t* order = best.order(shared.ranking);
    const size_t found = std::min(k, best.size);
    for (size_t rank = 0; rank < found; rank++) {
        const size_t i = order[rank];
        distances[rank] = l2 ? 0 - best.upper[i] : best.upper[i];
        labels[rank] =
            shared.request.positions ? place_of(probes[best.probe[i]].list, best.offset[i]) : ids[i];
    }
    std::fill(distances + found, distances + k, l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
    return 0;
}

}  // namespace rslm
