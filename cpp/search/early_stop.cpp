// QueryState: how many lists a query scans.
#include "search/query_state.h"

namespace rslm {
namespace {

constexpr size_t kSampledIds = 512;

}  // namespace

float QueryState::kth_score(const SharedSearch& shared) {
    const size_t k = shared.request.k;
    apply_filter(shared, shared.own, best);
    if (best.size < k) return -INFINITY;
    score_first_stage(shared, shared.own, best.floor_of(k, k / 4));
    // The best k are now exact, and no other lower bound is above theirs.
    const float floor = best.floor_of(k, 0);
    float kth = INFINITY;
    for (size_t i = 0; i < best.size; i++) kth = best.lower[i] >= floor ? std::min(kth, best.lower[i]) : kth;
    return kth;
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
        return allowed < INFINITY ? probes[0].score - allowed * std::pow(float(rank + 1), -0.4f) : -INFINITY;
    };
    if (probes.size() < end && nominees.size > 0) {
        shared.model.router->rank_more(query.routed(), nominees, end - probes.size(), floor_at(planned),
                                       probes, thread_router_scratch());
    }
    end = std::min(end, probes.size());
    while (planned < end && !(probes[planned].score < floor_at(planned))) planned++;
}

}  // namespace rslm
