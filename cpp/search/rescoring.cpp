// QueryState: the float scores of candidates.
#include <numeric>

#include "search/query_state.h"

namespace rslm {
namespace {

// On every level, this many neighbours in a block lie in the same cache lines.
constexpr size_t kLineSharers = 16;
constexpr size_t kCodesAtOnce = 32;

void prefetch_row(const ListSource& source, size_t list, size_t offset) {
    const size_t size = source.format.row_size;
    if (const uint8_t* rows = source.lists.resident_rows(list)) prefetch_bytes(rows + offset * size, size);
}

}  // namespace

template <class Use>
void QueryState::for_each_code(const SharedSearch& shared, const ListSource& source,
                               const uint32_t* positions, size_t count, Use use) {
    const Shortlist& c = shortlist_of(source);
    const ListFormat& format = source.format;
    const auto codes_of = [&](size_t at) { return source.lists.blocked(probes[c.probe[at]].list); };
    if (format.codec().first().banded) {  // the loads of many codes at once need no prefetching
        CodeView codes[kCodesAtOnce];
        for (size_t first = 0; first < count; first += kCodesAtOnce) {
            const size_t together = std::min(kCodesAtOnce, count - first);
            for (size_t i = 0; i < together; i++) {
                const size_t at = positions[first + i];
                codes[i] = codes_of(at)->view(format, c.offset[at], shared.scratch);
            }
            query.fill_dots(codes, together, shared.scratch);
            for (size_t i = 0; i < together; i++) use(positions[first + i], codes[i]);
        }
        return;
    }
    Lookahead lookahead(count, kLineSharers * format.codec().first().code_size, [&](size_t i) {
        const size_t at = positions[i], last = positions[i - (i > 0)];
        const bool shares_lines = i > 0 && c.probe[last] == c.probe[at] &&
                                  c.offset[last] / kLineSharers == c.offset[at] / kLineSharers;
        codes_of(at)->prefetch(format, c.offset[at], shares_lines);
    });
    for (size_t i = 0; i < count; i++) {
        lookahead.reach(i);
        use(positions[i], codes_of(positions[i])->view(format, c.offset[positions[i]], shared.scratch));
    }
}

void QueryState::score_first_stage(const SharedSearch& shared, const ListSource& source, float floor,
                                   float ceiling) {
    if (shared.model.codec().stands_alone()) return;  // the scan's scores are final
    Shortlist& c = shortlist_of(source);
    uint32_t* positions = shared.positions.ensure(padded(c.size));
    const size_t reaching = shared.model.codec().kernels.reaching(c.upper, c.size, floor, positions);
    size_t count = 0;
    for (size_t i = 0; i < reaching; i++) {
        const uint32_t at = positions[count] = positions[i];
        count += !(c.lower[at] >= std::min(ceiling, c.upper[at]));
    }
    if (count == 0) return;
    if (source.is_blocked()) {
        return for_each_code(shared, source, positions, count, [&](size_t at, const CodeView& code) {
            c.set_exact(at, query.first_score(probes[c.probe[at]], code, shared.scratch));
        });
    }
    Lookahead lookahead(count, source.format.row_size, [&](size_t i) {
        prefetch_row(source, probes[c.probe[positions[i]]].list, c.offset[positions[i]]);
    });
    for (size_t i = 0; i < count; i++) {
        lookahead.reach(i);
        const size_t at = positions[i];
        c.set_exact(at, query.first_score(source.lists, source.format, probes[c.probe[at]], c.offset[at],
                                          shared.scratch));
    }
}

void QueryState::score_second_stage(const SharedSearch& shared) {
    const ListSource& own = shared.own;
    const auto codes_of = [&](size_t i) { return own.lists.blocked(probes[best.probe[i]].list); };
    Lookahead lookahead(best.size, own.format.second_stride, [&](size_t i) {
        const BlockedCodes* codes = codes_of(i);
        if (!codes) return prefetch_row(own, probes[best.probe[i]].list, best.offset[i]);
        prefetch_bytes(codes->second_row(own.format, best.offset[i]), own.format.second_stride);
    });
    if (!shared.model.l2 || !own.is_blocked()) {
        for (size_t i = 0; i < best.size; i++) {
            lookahead.reach(i);
            best.upper[i] = query.whole_score(own.lists, probes[best.probe[i]], best.offset[i],
                                              &best.upper[i], shared.scratch);
        }
        return;
    }
    // A distance cannot go on from that to the first stage, and needs its code again.
    uint32_t* positions = shared.positions.ensure(best.size);
    std::iota(positions, positions + best.size, 0);
    lookahead.reach(0);
    for_each_code(shared, own, positions, best.size, [&](size_t i, const CodeView& first) {
        lookahead.reach(i);
        const BlockedCodes& codes = *codes_of(i);
        float penalty = codes.whole_penalty(own.format, best.offset[i]);
        best.upper[i] =
            query.both_stages_score(probes[best.probe[i]], first,
                                    codes.second_row(own.format, best.offset[i]), penalty, shared.scratch);
    });
}

}  // namespace rslm
