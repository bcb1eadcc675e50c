// QueryState: how many lists a query scans.
#include <array>

#include "search/query_state.h"

namespace rslm {
namespace {

constexpr size_t kSampledIds = 512;

/// `j^-0.4`, for a rank that counts from 0.
float share_at(size_t rank) {
    const auto power = [](size_t of) { return std::pow(float(of + 1), -0.4f); };
    static const auto first = [&] {
        std::array<float, 512> shares;
        for (size_t i = 0; i < shares.size(); i++) shares[i] = power(i);
        return shares;
    }();
    return rank < first.size() ? first[rank] : power(rank);
}

}  // namespace

float QueryState::kth_score(const SharedSearch& shared) {
    const size_t k = shared.request.k;
    apply_filter(shared, shared.own, best);
    if (best.size < k) return -INFINITY;
    const float floor = best.floor_of(k, k / 4);
    score_first_stage(shared, shared.own, floor);
    // The best k are among those that still reach the floor, all of which are now exact.
    const Kernels& kernels = shared.model.codec().kernels;
    uint32_t* positions = shared.positions.ensure(padded(best.size));
    size_t count = kernels.reaching(best.upper, best.size, floor, positions);
    if (count < k) {  // a lower bound has failed
        score_first_stage(shared, shared.own);
        count = kernels.reaching(best.upper, best.size, -INFINITY, positions);
        if (count < k) return -INFINITY;
    }
    thread_local Buffer<float> kept_scores;
    float* scores = kept_scores.ensure(padded(count));
    for (size_t i = 0; i < count; i++) scores[i] = best.upper[positions[i]];
    return scores[shared.ranking.order(kernels, scores, count)[k - 1]];
}

float QueryState::passing_share(const SharedSearch& shared) const {
    const Lists& lists = shared.own.lists;
    size_t total = 0, count = 0, passed = 0;
    for (size_t i = 0; i < planned; i++) total += lists.size(probes[i].list);
    int64_t ids[kSampledIds];
    for (size_t i = 0, at = 0, step = ceil_div(total, kSampledIds); i < planned; i++) {
        const size_t list = probes[i].list, size = lists.size(list);
        const IdView resident = lists.resident_ids(list);
        for (; at < size; at += step) ids[count++] = resident ? resident[at] : lists.id(list, at);
        at -= size;
    }
    for (size_t at = 0; at < count; at += kBlock)
        passed += __builtin_popcount(shared.own.filter(ids + at, std::min(kBlock, count - at)));
    return float(passed + 1) / float(count + 1);
}

void QueryState::plan_lists(const SharedSearch& shared, size_t end) {
    const Request& request = shared.request;
    end = std::min(end, request.nprobe);
    float allowed = INFINITY;  // for gap * j^0.4
    if (request.stops_early() && planned > 0 && planned < end) {
        const float perfect =
            shared.model.l2 ? 0 : std::sqrt(query.routed().squared_norm) * request.longest_vector;
        const float distance = perfect - kth_score(shared);
        // A score above the perfect one shows that the longest vector is not known.
        if (distance >= 0 && distance < INFINITY) allowed = request.probe_margin * distance;
        if (allowed < INFINITY && request.filter) allowed /= std::sqrt(std::sqrt(passing_share(shared)));
    }
    const auto floor_at = [&](size_t rank) {
        return allowed < INFINITY ? probes[0].score - allowed * share_at(rank) : -INFINITY;
    };
    if (probes.size() < end && nominees.size > 0) {
        shared.model.router->rank_more(query.routed(), nominees, end - probes.size(), floor_at(planned),
                                       probes, thread_router_scratch());
    }
    end = std::min(end, probes.size());
    while (planned < end && !(probes[planned].score < floor_at(planned))) planned++;
}

}  // namespace rslm
