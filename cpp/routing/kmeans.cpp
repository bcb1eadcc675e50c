#include "routing/kmeans.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "scan/lookahead.h"

namespace rslm {
namespace {

// The two halves of a split list start this far from its centroid, as a share of the way between two points.
constexpr float kSplitStep = 1.0f / 64;
// Adding up a coordinate, from wherever it lies in memory, costs as much as this many multiplications.
constexpr size_t kSummingCost = 32;
constexpr size_t kSummedInFloat = 16;

}  // namespace

void Kmeans::finish(size_t d, float* centroid) const {
    if (!spherical) return;
    double squared = 0;
    for (size_t j = 0; j < d; j++) squared += double(centroid[j]) * centroid[j];
    const double gain = squared > 0 ? 1 / std::sqrt(squared) : 0;
    for (size_t j = 0; j < d; j++) centroid[j] = float(centroid[j] * gain);
}

void Kmeans::move_to_means(const Points& points, const Members& members, size_t k, float* centroids,
                           const Workers& workers) const {
    const size_t d = points.d;
    workers.share(k, kSummingCost * d * (points.size / k + 1), 0, [&](size_t begin, size_t end) {
        std::vector<double> sum(d);
        std::vector<float> part(d);
        const uint32_t* const first = members.of(begin);
        const size_t bytes = std::min<size_t>(4 * d, 1024);
        Lookahead lookahead(size_t(members.of(end) - first), bytes,
                            [&](size_t i) { prefetch_bytes(points[first[i]], bytes); });
        for (size_t list = begin; list < end; list++) {
            const size_t count = members.count(list);
            if (count == 0) continue;
            std::fill(sum.begin(), sum.end(), 0);
            for (size_t i = 0; i < count; i++) {
                lookahead.reach(size_t(members.of(list) - first) + i);
                const float* point = points[members.of(list)[i]];
                for (size_t j = 0; j < d; j++) part[j] += point[j];
                if (i % kSummedInFloat < kSummedInFloat - 1 && i + 1 < count) continue;
                for (size_t j = 0; j < d; j++) sum[j] += std::exchange(part[j], 0.0f);
            }
            for (size_t j = 0; j < d; j++) centroids[list * d + j] = float(sum[j] / double(count));
            finish(d, centroids + list * d);
        }
    });
}

// The centroid of a short list goes to take half of a long one, if that lowers the sum of the squared sizes,
// which is what queries scan, by twice what it rises as the short list's points join lists of the usual size.
void Kmeans::even_out(const Points& points, const Members& members, size_t k, float* centroids) const {
    std::vector<uint32_t> by_size(k);
    std::iota(by_size.begin(), by_size.end(), 0);
    std::stable_sort(by_size.begin(), by_size.end(),
                     [&](uint32_t a, uint32_t b) { return members.count(a) < members.count(b); });
    const size_t d = points.d;
    const double usual = double(points.size) / double(k);
    for (size_t low = 0, high = k - 1; low < high; low++, high--) {
        const size_t few = members.count(by_size[low]), many = members.count(by_size[high]);
        if (many < 2 || 0.5 * many * many <= 2 * 2 * usual * few) break;
        float *moved = centroids + by_size[low] * d, *split = centroids + by_size[high] * d;
        const float *a = points[members.of(by_size[high])[0]],
                    *b = points[members.of(by_size[high])[many / 2]];
        // Under inner product the points may be of any length, and the centroids of another.
        double squared = 0;
        for (size_t j = 0; j < d; j++) squared += double(a[j]) * a[j] + double(b[j]) * b[j];
        const float step = spherical && squared > 0 ? float(kSplitStep / std::sqrt(squared)) : kSplitStep;
        for (size_t j = 0; j < d; j++) {
            moved[j] = split[j] + step * (a[j] - b[j]);
            split[j] -= step * (a[j] - b[j]);
        }
        finish(d, moved);
        finish(d, split);
    }
}

void Kmeans::train(const Points& points, size_t k, size_t rounds, float* centroids,
                   const Workers& workers) const {
    const size_t d = points.d;
    for (size_t list = 0; list < k; list++) {
        std::copy_n(points[list * points.size / k], d, centroids + list * d);
        finish(d, centroids + list * d);
    }
    Assigner assigner(points, 1);
    for (size_t round = 0; round < rounds; round++) {
        assigner.assign(CentroidSearch(l2, d, k, centroids), workers);
        const Members members(assigner.nearest, k);
        move_to_means(points, members, k, centroids, workers);
        if (round + 1 < rounds) even_out(points, members, k, centroids);
    }
}

}  // namespace rslm
