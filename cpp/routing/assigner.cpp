#include "routing/assigner.h"

#include <algorithm>
#include <cmath>

#include "routing/tree_training.h"

namespace rslm {
namespace {

constexpr size_t kSample = 1024;
// The shares of the sample that may miss their nearest centroid: among the candidates, and through a tree.
// Each percent costs k-means from 0.1 to 0.25% of its objective.
constexpr double kMissesOfCandidates = 0.015, kMissesOfTree = 0.008;
// Searching again for fewer than this many leaves the lists of a tree no better.
constexpr double kMissesOfDraft = 0.05;
// With fewer centroids, or fewer points, making a tree costs what it saves.
constexpr size_t kLeastGrouped = 1024, kLeastPointsForTree = 16 * kSample;
// A score in float costs as much as this many in bytes.
constexpr size_t kFloatCost = 8;
constexpr double kProgressOfSearch = 0.4, kProgressOfScoring = 0.12;

}  // namespace

Assigner::Assigner(const Points& all, size_t candidates, Use use)
    : points(all),
      nearest(all.size),
      scores(all.size),
      width_(candidates),
      use_(use),
      sample_(std::min(kSample, all.size)) {
    for (size_t i = 0; i < sample_.size(); i++)
        sample_[i] = uint32_t(points.rows ? points.rows[sampled(i)] : sampled(i));
}

void Assigner::assign(const CentroidSearch& search, const Workers& workers) {
    if (width_ == 1) return search_all(search, workers);
    const std::vector<uint32_t> truth = nearest_of_sample(search, 1, workers);
    size_t misses = 0;
    for (size_t i = 0; !candidates_.empty() && i < truth.size(); i++) {
        const uint32_t* own = &candidates_[sampled(i) * width_];
        misses += std::find(own, own + width_, truth[i]) == own + width_;
    }
    if (!candidates_.empty() &&
        misses <= (use_ == Use::kDraft ? kMissesOfDraft : kMissesOfCandidates) * truth.size())
        return score_candidates(search.centroids, workers);
    const auto quicker = shortcut(search, truth, workers);
    search_all(quicker ? *quicker : search, workers);
}

std::vector<uint32_t> Assigner::nearest_of_sample(const CentroidSearch& search, size_t count,
                                                  const Workers& workers) const {
    const Points sample{points.x, points.d, sample_.size(), sample_.data()};
    std::vector<uint32_t> lists(sample.size);
    workers.share(sample.size, search.work(count), 0, [&](size_t begin, size_t end) {
        search.find(sample, begin, end, count, [&](size_t i, const ProbedList* best, size_t found) {
            if (found > 0) lists[i] = best->list;
        });
    });
    return lists;
}

std::unique_ptr<const CentroidSearch> Assigner::shortcut(const CentroidSearch& search,
                                                         const std::vector<uint32_t>& truth,
                                                         const Workers& workers) const {
    const Centroids& all = search.centroids;
    if (search.tree || all.count < kLeastGrouped || points.size < kLeastPointsForTree) return nullptr;
    std::vector<float> vectors(all.count * all.d);
    for (size_t list = 0; list < all.count; list++)
        std::copy_n(all.plain(list), all.d, &vectors[list * all.d]);
    const auto tree = group_centroids(all.l2, {vectors.data(), all.d, all.count}, Step(workers, 0));
    auto quicker = std::make_unique<const CentroidSearch>(all.l2, all.d, all.count, vectors.data(), tree);
    for (tree->breadth = 0.25f; 4 * tree->scanned(width_) <= 3 * all.count;
         tree->breadth = 1.4f * tree->breadth) {
        const std::vector<uint32_t> found = nearest_of_sample(*quicker, width_, workers);
        size_t misses = 0;
        for (size_t i = 0; i < truth.size(); i++) misses += found[i] != truth[i];
        if (misses <= kMissesOfTree * truth.size()) return quicker;
    }
    return nullptr;
}

void Assigner::search_all(const CentroidSearch& search, const Workers& workers) {
    if (width_ > 1) candidates_.resize(points.size * width_);
    workers.share(points.size, search.work(width_), kProgressOfSearch, [&](size_t begin, size_t end) {
        search.find(
            points, begin, end, width_,
            [&](size_t i, const ProbedList* best, size_t found) {
                if (found == 0) return;
                nearest[i] = best->list;
                scores[i] = best->score;
                for (size_t j = 0; width_ > 1 && j < found; j++) candidates_[i * width_ + j] = best[j].list;
            },
            use_ == Use::kFaiss);
    });
}

// List by list, as the points of one list have most of their candidates in common, which then stay in cache.
void Assigner::score_candidates(const Centroids& centroids, const Workers& workers) {
    const size_t d = points.d;
    const Members members(nearest, centroids.count);
    workers.share(points.size, kFloatCost * width_ * d, kProgressOfScoring, [&](size_t begin, size_t end) {
        Buffer<float> point(padded(d));
        for (size_t at = begin; at < end; at++) {
            if (at + 2 < end) {
                prefetch_bytes(points[members.all[at + 2]], std::min<size_t>(4 * d, 512));
                prefetch_bytes(&candidates_[members.all[at + 2] * width_], 4 * width_);
            }
            const size_t i = members.all[at];
            const uint32_t* own = &candidates_[i * width_];
            std::copy_n(points[i], d, point.data());
            ProbedList best = centroids.probe(point.data(), own[0]);
            for (size_t j = 1; j < width_; j++) {
                const ProbedList other = centroids.probe(point.data(), own[j]);
                if (other.score > best.score) best = other;
            }
            nearest[i] = best.list;
            scores[i] = best.score;
        }
    });
}

Members::Members(const std::vector<uint32_t>& list_of, size_t lists)
    : all(list_of.size()), starts_(lists + 2) {
    for (uint32_t list : list_of) starts_[list + 2]++;
    for (size_t i = 2; i < starts_.size(); i++) starts_[i] += starts_[i - 1];
    for (uint32_t i = 0; i < list_of.size(); i++) all[starts_[list_of[i] + 1]++] = i;
}

}  // namespace rslm
