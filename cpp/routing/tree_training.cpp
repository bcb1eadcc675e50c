#include "routing/tree_training.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

constexpr size_t kPointsPerParent = 128;
constexpr size_t kGroupingRounds = 8, kRegroupingRounds = 2;
// The rounds over all centroids move only points near a border, so a narrow search will do.
constexpr size_t kCandidates = 4;
constexpr float kDraftBreadth = 0.4f;

// Smaller families make a search more exact for what it scans, but each ends in a block that is part empty.
size_t parents_for(size_t children) {
    return std::max<size_t>(1, std::min(children / 48, size_t(3 * std::sqrt(double(children)))));
}

std::vector<uint32_t> nearest_of(bool l2, const Points& points, const std::vector<float>& centroids,
                                 const Workers& workers) {
    Assigner assigner(points, 1);
    assigner.assign(CentroidSearch(l2, points.d, centroids.size() / points.d, centroids.data()), workers);
    return std::move(assigner.nearest);
}

/// Leaves out parents with no children. Under inner product the given parents are directions, and each gets
/// the length of its longest child, so that it scores about as its best child would.
std::shared_ptr<Tree> tree_of(bool l2, const Points& centroids, const std::vector<float>& parents,
                              const std::vector<uint32_t>& parent_of) {
    const size_t d = centroids.d, count = parents.size() / d;
    const Members children(parent_of, count);
    auto tree = std::make_shared<Tree>();
    tree->parent_of.resize(centroids.size);
    for (size_t parent = 0; parent < count; parent++) {
        if (children.count(parent) == 0) continue;
        double longest = 0;
        for (size_t i = 0; i < children.count(parent); i++) {
            const uint32_t child = children.of(parent)[i];
            tree->parent_of[child] = uint32_t(tree->size);
            double squared = 0;
            for (size_t j = 0; !l2 && j < d; j++)
                squared += double(centroids[child][j]) * centroids[child][j];
            longest = std::max(longest, std::sqrt(squared));
        }
        for (size_t j = 0; j < d; j++)
            tree->parents.push_back(parents[parent * d + j] * float(l2 ? 1 : longest));
        tree->size++;
    }
    return tree;
}

/// Where each parent's children begin, and last `k`. No parent has more children than points.
std::vector<size_t> allot_children(const Members& members, size_t parents, size_t k) {
    std::vector<size_t> starts(parents + 1);
    for (size_t parent = 0, points = 0; parent < parents; parent++) {
        points += members.count(parent);
        starts[parent + 1] = points * k / members.all.size();
    }
    return starts;
}

}  // namespace

std::shared_ptr<Tree> group_centroids(bool l2, const Points& centroids, const Workers& workers) {
    const size_t count = parents_for(centroids.size);
    std::vector<float> parents(count * centroids.d);
    Kmeans{l2, !l2}.train(centroids, count, kGroupingRounds, parents.data(), workers);
    return tree_of(l2, centroids, parents, nearest_of(l2, centroids, parents, workers));
}

TrainedTree train_tree(const Kmeans& kmeans, const Points& points, size_t k, size_t rounds,
                       const Workers& workers) {
    const bool l2 = kmeans.l2;
    const size_t d = points.d, count = parents_for(k), local_rounds = ceil_div(2 * rounds, 5);
    const Kmeans of_parents{l2, !l2};
    const Step briefly(workers, 0.02);
    std::vector<float> parents(count * d);
    const Points few{points.x, d, std::min(points.size, kPointsPerParent * count), points.rows};
    of_parents.train(few, count, rounds, parents.data(), briefly);

    const Members members(nearest_of(l2, points, parents, Step(workers, 0.3)), count);
    const std::vector<size_t> starts = allot_children(members, count, k);
    std::vector<uint32_t> rows(points.size), parent_of(k);
    for (size_t i = 0; i < rows.size(); i++) rows[i] = points.rows[members.all[i]];
    TrainedTree trained{std::vector<float>(k * d), nullptr, std::vector<uint32_t>(points.size)};
    float* centroids = trained.centroids.data();
    const size_t work = (local_rounds + 1) * (points.size / count) * (k / count + 256) * d;
    workers.share(count, work, 0.3, [&](size_t begin, size_t end) {
        for (size_t parent = begin; parent < end; parent++) {
            const size_t first = starts[parent], children = starts[parent + 1] - first;
            if (children == 0) continue;
            const Points own{points.x, d, members.count(parent), &rows[members.of(parent) - members.of(0)]};
            kmeans.train(own, children, local_rounds, centroids + first * d, Workers());
            std::fill_n(&parent_of[first], children, uint32_t(parent));
        }
    });

    // The points are in the order of their parents now, so one after another opens much the same families.
    const Points children{centroids, d, k};
    const std::shared_ptr<const Tree> draft = tree_of(l2, children, parents, parent_of);
    draft->breadth = kDraftBreadth;
    Assigner assigner({points.x, d, points.size, rows.data()}, std::min(kCandidates, k));
    for (size_t round = 0; round < std::max<size_t>(1, rounds - local_rounds); round++) {
        assigner.assign(CentroidSearch(l2, d, k, centroids, draft), workers);
        if (rounds > 0)
            kmeans.move_to_means(assigner.points, Members(assigner.nearest, k), k, centroids, workers);
    }
    for (size_t i = 0; i < points.size; i++) trained.nearest[members.all[i]] = assigner.nearest[i];

    for (size_t round = 0; round < kRegroupingRounds; round++) {
        of_parents.move_to_means(children, Members(parent_of, count), count, parents.data(), briefly);
        parent_of = nearest_of(l2, children, parents, briefly);
    }
    trained.tree = tree_of(l2, children, parents, parent_of);
    return trained;
}

}  // namespace rslm
