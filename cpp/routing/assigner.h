// The step of k-means that takes the time: the nearest centroid of every point, round after round.
#pragma once

#include "routing/centroid_search.h"
#include "routing/workers.h"

namespace rslm {

/// The numbers of some points, sorted by their lists.
class Members {
public:
    Members(const std::vector<uint32_t>& list_of, size_t lists);

    const uint32_t* of(size_t list) const { return all.data() + starts_[list]; }
    size_t count(size_t list) const { return starts_[list + 1] - starts_[list]; }

    std::vector<uint32_t> all;

private:
    std::vector<size_t> starts_;
};

/// Centroids soon move little, and a point's nearest then stays among the few that were near it before. So a
/// full search keeps those *candidates*, and later rounds score them alone, until a sample of the points
/// shows that too many miss their nearest. The same sample tells how little of a tree a full search may scan.
/// The results depend neither on threads nor on the SIMD level.
class Assigner {
public:
    /// Faiss's k-means reads `scores`, and must come close to its own result. A tree's training needs
    /// neither.
    enum class Use { kFaiss, kDraft };

    /// With one candidate, every round is the very search that it is given. The points must be finite, and
    /// outlive this.
    Assigner(const Points& all, size_t candidates, Use use = Use::kDraft);

    /// Sets `nearest`. Every round must have as many centroids, and no fewer than the candidates.
    void assign(const CentroidSearch& search, const Workers& workers);

    const Points points;
    std::vector<uint32_t> nearest;
    std::vector<float> scores;  ///< as ProbedList::score

private:
    size_t sampled(size_t i) const { return i * points.size / sample_.size(); }
    /// The first of the best `count`, for each point of the sample.
    std::vector<uint32_t> nearest_of_sample(const CentroidSearch& search, size_t count,
                                            const Workers& workers) const;
    /// A search through a tree that is quicker than `search` and agrees with it on the sample, or null.
    std::unique_ptr<const CentroidSearch> shortcut(const CentroidSearch& search,
                                                   const std::vector<uint32_t>& truth,
                                                   const Workers& workers) const;
    void search_all(const CentroidSearch& search, const Workers& workers);
    void score_candidates(const Centroids& centroids, const Workers& workers);

    const size_t width_;
    const Use use_;
    std::vector<uint32_t> candidates_;  ///< `width_` for each point, or none yet
    std::vector<uint32_t> sample_;      ///< rows
};

}  // namespace rslm
