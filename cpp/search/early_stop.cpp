// QueryState: how many lists a query scans.
#include <array>

#include "search/query_state.h"

namespace rslm {
namespace {

constexpr size_t kSampledIds = 512;
// The least distance, over the usual one. A query that is all but a stored vector has others to find too.
constexpr float kLeastDistance = 0.25f;
// From this many times the usual distance on, a query is taken to be of another kind than those that were
// calibrated. Its margin and its candidates grow with these powers of the excess.
constexpr float kStrangeFrom = 1.2f, kMostExcess = 1.4f, kPowerOfMargin = 3, kPowerOfDepth = 5;
// Under an uneven filter a query goes on until its best results lie, on average, this early among the ids
// that have passed. That misses about kMissedAtThat, and the position goes with a power of what is missed.
constexpr float kMeanPosition = 0.13f, kMissedAtThat = 0.05f, kPowerOfMissed = 0.4f;

/// `j^-0.4`, for a rank that counts from 0. The steep one, which wastes less on easy queries, meets it at 8.
template <bool kSteep>
float share_at(size_t rank) {
    const auto power = [](size_t of) {
        return (kSteep ? 1.87f : 1) * std::pow(float(of + 1), kSteep ? -0.7f : -0.4f);
    };
    static const auto first = [&] {
        std::array<float, 512> shares;
        for (size_t i = 0; i < shares.size(); i++) shares[i] = power(i);
        return shares;
    }();
    return rank < first.size() ? first[rank] : power(rank);
}

}  // namespace

float QueryState::kth_score(const SharedSearch& shared, size_t k) {
    apply_filter(shared, shared.own, best);
    if (best.size < k) return -INFINITY;
    if (shared.model.codec().stands_alone()) {  // whose scores are final
        const float floor = best.floor_of(k, 0);
        float kth = INFINITY;
        for (size_t i = 0; i < best.size; i++)
            kth = std::min(kth, best.upper[i] >= floor ? best.upper[i] : INFINITY);
        return kth;
    }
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
    const Passing* passing = shared.request.passing;
    size_t total = 0, count = 0, passed = 0;
    for (size_t i = 0; i < planned; i++) total += lists.size(probes[i].list);
    int64_t ids[kSampledIds];
    for (size_t i = 0, at = 0, step = ceil_div(total, kSampledIds); i < planned; i++) {
        const size_t list = probes[i].list, size = lists.size(list);
        const IdView resident = lists.resident_ids(list);
        for (; at < size; at += step, count++) {
            if (passing) passed += passing->has(list, at);
            ids[count] = resident ? resident[at] : lists.id(list, at);
        }
        at -= size;
    }
    for (size_t at = 0; at < count && !passing; at += kBlock)
        passed += __builtin_popcount(shared.own.filter(ids + at, std::min(kBlock, count - at)));
    return float(passed + 1) / float(count + 1);
}

bool QueryState::is_still_finding(const SharedSearch& shared) {
    const Request& request = shared.request;
    const float floor = kth_score(shared, request.watched());
    if (floor == -INFINITY) return true;
    float positions = 0, count = 0;
    for (size_t i = 0; i < best.size; i++) {
        if (best.upper[i] >= floor) positions += survey.position(best.probe[i]), count++;
    }
    return positions >
           count * kMeanPosition * std::pow((1 - request.target_recall) / kMissedAtThat, kPowerOfMissed);
}

float QueryState::calibrated_allowance(const SharedSearch& shared) {
    const Request& request = shared.request;
    const float kth = kth_score(shared, request.k);
    if (kth == -INFINITY) return INFINITY;
    if (query.is_null()) return -INFINITY;
    float margin = request.probe_margin;
    if (request.is_filtered()) {
        if (survey.is_uneven() && is_still_finding(shared)) return INFINITY;
        const float spread = float(std::max(request.k, Calibration::kFilteredK)) / survey.share();
        margin = request.calibration->filtered(spread, request.target_recall).margin;
    }
    const float perfect = shared.model.l2 ? 0 : query.norm() * request.longest_vector;
    const float usual = request.calibration->usual_distance * (shared.model.l2 ? 1 : perfect);
    const float distance = std::max(perfect - kth, kLeastDistance * usual);
    if (!(usual > 0)) return margin * distance;
    const float allowed = margin * distance * std::sqrt(std::max(1.0f, distance / usual));
    if (request.is_filtered()) return allowed;
    const float near =
        request.k > Calibration::kFilteredK ? perfect - kth_score(shared, Calibration::kFilteredK) : distance;
    const float excess = std::min(kMostExcess, near / (kStrangeFrom * usual));
    if (!(excess > 1)) return allowed;
    if (shared.model.codec().two_stage()) {
        const float depth = float(request.k) * request.k_factor +
                            float(std::min(request.k, Calibration::kFilteredK)) * request.k_factor *
                                (std::pow(excess, kPowerOfDepth) - 1);
        best.deepen(size_t(std::min(1e15f, depth)));
        if (best.size == 0) ties_[0].forget();
        if (shared.copies) copies.deepen(best.k());
    }
    return allowed * std::pow(excess, kPowerOfMargin);
}

float QueryState::allowance(const SharedSearch& shared) {
    const Request& request = shared.request;
    if (request.calibration) return calibrated_allowance(shared);
    const float perfect = shared.model.l2 ? 0 : query.norm() * request.longest_vector;
    const float distance = perfect - kth_score(shared, request.k);
    // A score above the perfect one shows that the longest vector is not known.
    if (!(distance >= 0 && distance < INFINITY)) return INFINITY;
    const float allowed = request.probe_margin * distance;
    return request.is_filtered() ? allowed / std::sqrt(std::sqrt(passing_share(shared))) : allowed;
}

void QueryState::rank_lists(const SharedSearch& shared, size_t end, float floor) {
    const IndexModel& model = shared.model;
    const Router& router = *model.router;
    RouterScratch& scratch = thread_router_scratch();
    if (ranker == Ranker::kCoded) {
        if (probes.empty())
            shared.coded_ranking.start(*model.coded, query.routed(), query.table_source(),
                                       query.table(shared.scratch), scratch);
        return shared.coded_ranking.rank_more(end - probes.size(), floor, probes, scratch);
    }
    if (ranker == Ranker::kNominees && probes.size() < nominated)
        router.rank_more(query.routed(), nominees, std::min(end, nominated) - probes.size(), floor, probes,
                         scratch);
    const bool used_up = ranker == Ranker::kNone || probes.size() >= nominated;
    if (!shared.request.calibration || !valid || !used_up || probes.size() >= end) return;
    if (!probes.empty() && probes.back().score < floor) return;

    const RoutedVector vector = query.routed();
    nominated = std::min(model.nlist, std::max(end, 4 * probes.size()));
    ranker = Ranker::kNominees;
    router.nominate(&vector, 1, nominated, scratch);
    std::swap(nominees, scratch.nominees[0]);
    std::vector<bool> taken(model.nlist);
    for (const ProbedList& probe : probes) taken[probe.list] = true;
    for (size_t i = 0; i < nominees.size; i++) {
        if (taken[nominees.offset[i]]) nominees.set_exact(i, NAN);
    }
    router.rank_more(vector, nominees, end - probes.size(), floor, probes, scratch);
}

void QueryState::plan_lists(const SharedSearch& shared, size_t end) {
    const Request& request = shared.request;
    end = std::min(end, request.calibration ? shared.model.nlist : request.nprobe);
    const float allowed =
        request.stops_early() && planned > 0 && planned < end ? allowance(shared) : INFINITY;
    const bool is_steep = request.calibration && !request.is_filtered();
    const auto floor_at = [&](size_t rank) {
        return allowed < INFINITY && rank >= request.least_lists
                   ? probes[0].score - allowed * (is_steep ? share_at<true>(rank) : share_at<false>(rank))
                   : -INFINITY;
    };
    if (probes.size() < end) rank_lists(shared, end, floor_at(planned));
    end = std::min(end, probes.size());
    while (planned < end && !(probes[planned].score < floor_at(planned))) planned++;
}

}  // namespace rslm
