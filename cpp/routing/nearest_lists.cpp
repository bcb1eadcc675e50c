#include "routing/nearest_lists.h"

#include <algorithm>
#include <numeric>

namespace rslm {
namespace {

// From this many lists on, a tree finds them, and trains them.
constexpr size_t kLeastFoundByTree = 8192, kLeastTrainedAsTree = 1024;

/// Writes `row(i)` for `i` from `begin` to `end` into its place in `out`, after `step` if there is a warp.
template <class Row>
void warp_rows(const Warp* warp, void (Warp::*step)(float*) const, size_t d, size_t begin, size_t end,
               Row row, float* out) {
    Buffer<float> x(padded(d));
    for (size_t i = begin; i < end; i++) {
        std::copy_n(row(i), d, x.data());
        if (warp) (warp->*step)(x.data());
        std::copy_n(x.data(), d, out + i * d);
    }
}

}  // namespace

void NearestLists::find(size_t n, const float* x, size_t count, const CentroidSearch::Found& found) const {
    const size_t d = centroids_.d, nlist = centroids_.count;
    std::call_once(made_, [&] {
        std::vector<float> all(nlist * d);
        warp_rows(
            warp.get(), &Warp::stretch, d, 0, nlist, [&](size_t i) { return centroids_.plain(i); },
            all.data());
        auto tree =
            nlist < kLeastFoundByTree ? nullptr : group_centroids(true, {all.data(), d, nlist}, Workers());
        search_ = std::make_unique<const CentroidSearch>(true, d, nlist, all.data(), std::move(tree));
    });
    std::vector<float> warped(warp ? n * d : 0);
    if (warp)
        warp_rows(warp.get(), &Warp::stretch, d, 0, n, [&](size_t i) { return x + i * d; }, warped.data());
    search_->find({warp ? warped.data() : x, d, n}, 0, n, count, found, false);
}

std::vector<float> train_nearest_lists(const Points& points, const Warp* warp, size_t k, size_t rounds,
                                       const Workers& workers) {
    const size_t d = points.d;
    std::vector<float> warped(points.size * d), centroids(k * d);
    workers.share(points.size, (1 + 4 * (warp ? warp->rank() : 0)) * d, 0, [&](size_t begin, size_t end) {
        warp_rows(warp, &Warp::stretch, d, begin, end, [&](size_t i) { return points[i]; }, warped.data());
    });
    std::vector<uint32_t> rows(points.size);
    std::iota(rows.begin(), rows.end(), 0);
    const Points all{warped.data(), d, points.size, rows.data()};
    const Kmeans kmeans{true, false};
    if (k < kLeastTrainedAsTree) {
        kmeans.train(all, k, rounds, centroids.data(), workers);
    } else {
        centroids = train_tree(kmeans, all, k, rounds, workers).centroids;
    }
    warp_rows(warp, &Warp::unstretch, d, 0, k, [&](size_t i) { return &centroids[i * d]; }, centroids.data());
    return centroids;
}

}  // namespace rslm
