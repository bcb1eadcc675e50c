#include "routing/router.h"

#include <algorithm>

#include "scan/lookahead.h"

namespace rslm {

void RouterScratch::fit(size_t dimension) {
    if (d == dimension) return;
    d = 0;
    offset = Buffer<float>(padded(dimension));
    rotation = Buffer<float>(padded(dimension));
    vectors = {};
    entries = {};
    d = dimension;
}

size_t Router::score_contenders(const RoutedVector& vector, Shortlist& nominees, float floor,
                                RouterScratch& scratch) const {
    uint32_t* positions = scratch.positions.ensure(padded(nominees.size));
    const size_t n = centroids.kernels.reaching(nominees.upper, nominees.size, floor, positions);
    float* scores = scratch.scores.ensure(padded(n));
    ProbedList* contenders = scratch.contenders.ensure(n);
    Lookahead lookahead(n, 4 * centroids.d,
                        [&](size_t i) { centroids.prefetch(nominees.offset[positions[i]]); });
    for (size_t i = 0; i < n; i++) {
        lookahead.reach(i);
        contenders[i] = centroids.probe(vector.plain, nominees.offset[positions[i]]);
        scores[i] = std::max(-INFINITY, contenders[i].score);
    }
    return n;
}

size_t Router::rank(const RoutedVector& vector, Shortlist& nominees, size_t count, ProbedList* out,
                    RouterScratch& scratch) const {
    if (nominees.size > count + count / 4 + 2) nominees.tighten();
    const size_t n = score_contenders(vector, nominees, -INFINITY, scratch);
    const uint32_t* order = scratch.ranking.order(centroids.kernels, scratch.scores.data(), n);
    count = std::min(count, n);
    for (size_t i = 0; i < count; i++) out[i] = scratch.contenders[order[i]];
    return count;
}

void Router::rank_more(const RoutedVector& vector, Shortlist& nominees, size_t count, float floor,
                       std::vector<ProbedList>& out, RouterScratch& scratch) const {
    if (nominees.size > count)
        floor = centroids.kernels.kth_floor(nominees.lower, nominees.size, count, count / 8, floor);
    const size_t n = score_contenders(vector, nominees, floor, scratch);
    const uint32_t* positions = scratch.positions.data();
    const uint32_t* order = scratch.ranking.order(centroids.kernels, scratch.scores.data(), n);
    for (size_t i = 0; i < n; i++) {
        // NaN reaches no floor, so a list that is taken is as good as gone.
        nominees.set_exact(positions[order[i]], i < count ? NAN : scratch.scores[order[i]]);
        if (i < count) out.push_back(scratch.contenders[order[i]]);
    }
}

void Router::assign(size_t n, const float* x, int64_t* lists, RouterScratch& scratch) const {
    const size_t d = centroids.d, batch = batch_size();
    scratch.fit(d);
    float* storage = scratch.vectors.ensure(2 * batch * padded(d));
    std::fill_n(lists, n, -1);
    for (size_t next = 0; next < n;) {
        RoutedVector vectors[RouterScratch::kMaxBatch];
        size_t row_of[RouterScratch::kMaxBatch], count = 0;
        for (; next < n && count < batch; next++) {
            float *plain = storage + 2 * count * padded(d), *rotated = plain + padded(d);
            std::copy_n(x + next * d, d, plain);
            centroids.kernels.rotate(centroids.rotation, plain, rotated, scratch.rotation.data());
            vectors[count] = {plain, rotated, centroids.kernels.inner(d, rotated, rotated)};
            if (vectors[count].squared_norm < kMaxSquaredNorm) row_of[count++] = next;
        }
        nominate(vectors, count, 1, scratch);
        for (size_t i = 0; i < count; i++) {
            Shortlist& nominees = scratch.nominees[i];
            if (nominees.size == 0) continue;
            ProbedList best{nominees.offset[0], 0, 0};
            if (nominees.size > 1) rank(vectors[i], nominees, 1, &best, scratch);
            lists[row_of[i]] = best.list;
        }
    }
}

RouterScratch& thread_router_scratch() {
    thread_local RouterScratch scratch;
    return scratch;
}

}  // namespace rslm
