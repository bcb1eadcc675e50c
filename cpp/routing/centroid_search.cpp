#include "routing/centroid_search.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "routing/flat_router.h"
#include "scan/lookahead.h"

namespace rslm {
namespace {

// Getting a vector ready costs as much as scanning this many centroids.
constexpr size_t kCentroidsOfOverhead = 256;

const float* checked(size_t d, size_t count, const float* vectors) {
    check_centroids(d, count, vectors);
    return vectors;
}

}  // namespace

void check_centroids(size_t d, size_t count, const float* vectors) {
    for (size_t i = 0; i < count; i++) {
        size_t sound = 0;
        for (size_t j = 0; j < d; j++) sound += std::abs(vectors[i * d + j]) <= 2e15f;
        if (sound < d)
            throw std::invalid_argument("centroid " + std::to_string(i) + " is not finite, or too long");
    }
}

CentroidSearch::CentroidSearch(bool l2, size_t d, size_t count, const float* vectors,
                               std::shared_ptr<const Tree> shape)
    : rotation_(d, false),
      centroids(active_kernels(), rotation_, l2, count, checked(d, count, vectors)),
      tree(std::move(shape)) {
    if (tree) {
        router_ = std::make_unique<const TreeRouter>(centroids, tree);
    } else {
        router_ = std::make_unique<const FlatRouter>(centroids);
    }
}

size_t CentroidSearch::work(size_t count) const {
    return centroids.d * (kCentroidsOfOverhead + (tree ? tree->scanned(count) : centroids.count));
}

void CentroidSearch::find(const Points& points, size_t begin, size_t end, size_t count, const Found& found,
                          bool scored) const {
    const size_t d = centroids.d, batch = router_->batch_size();
    count = std::min(count, centroids.count);
    RouterScratch& scratch = thread_router_scratch();
    scratch.fit(d);
    float* storage = scratch.vectors.ensure(2 * batch * padded(d));
    std::vector<ProbedList> best(count);
    const size_t first = begin, bytes = std::min<size_t>(4 * d, 1024);
    Lookahead lookahead(end - first, bytes, [&](size_t i) { prefetch_bytes(points[first + i], bytes); });
    while (begin < end) {
        RoutedVector vectors[RouterScratch::kMaxBatch];
        size_t numbers[RouterScratch::kMaxBatch], n = 0;
        for (; begin < end && n < batch; begin++) {
            lookahead.reach(begin - first);
            float *plain = storage + 2 * n * padded(d), *rotated = plain + padded(d);
            std::copy_n(points[begin], d, plain);
            centroids.kernels.rotate(rotation_, plain, rotated, scratch.rotation.data());
            vectors[n] = {plain, rotated, centroids.kernels.inner(d, rotated, rotated)};
            if (vectors[n].squared_norm < kMaxSquaredNorm) {
                numbers[n++] = begin;
            } else {
                found(begin, nullptr, 0);
            }
        }
        router_->nominate(vectors, n, count, scratch);
        for (size_t i = 0; i < n; i++) {
            Shortlist& nominees = scratch.nominees[i];
            const bool clear = !scored && nominees.size == 1;
            if (clear) best[0] = {nominees.offset[0], NAN, NAN};
            found(numbers[i], best.data(),
                  clear ? 1 : router_->rank(vectors[i], nominees, count, best.data(), scratch));
        }
    }
}

}  // namespace rslm
