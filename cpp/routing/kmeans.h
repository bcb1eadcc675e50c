// k-means that keeps its lists of even size.
#pragma once

#include "routing/assigner.h"

namespace rslm {

struct Kmeans {
    /// Writes `k` centroids, for `k` points or more. They start as points that are evenly spread over the
    /// order of all, which should so be random.
    void train(const Points& points, size_t k, size_t rounds, float* centroids, const Workers& workers) const;

    /// Moves each centroid to the mean of its points. One that has none stays.
    void move_to_means(const Points& points, const Members& members, size_t k, float* centroids,
                       const Workers& workers) const;

    bool l2;
    bool spherical;  ///< whether centroids have unit length

private:
    void finish(size_t d, float* centroid) const;
    void even_out(const Points& points, const Members& members, size_t k, float* centroids) const;
};

}  // namespace rslm
