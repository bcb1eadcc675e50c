// Chooses the lists whose centroids are nearest to a vector.
#pragma once

#include <vector>

#include "codec/centroids.h"
#include "scan/block_queue.h"

namespace rslm {

/// Bounds the float rounding of a score, relative to the size of its terms.
constexpr float kRoundingSlack = 4e-6f;
/// The scores of a longer vector could overflow.
constexpr float kMaxSquaredNorm = 1e36f;

/// A vector in the forms that routing needs. Both are padded. Router::nominate reads only the rotated one.
struct RoutedVector {
    const float* plain;
    const float* rotated;
    float squared_norm;
};

/// Working memory for one thread.
struct RouterScratch {
    static constexpr size_t kMaxBatch = 64;

    /// Sizes the buffers for `d`, with zeros in their padding.
    void fit(size_t d);

    /// For each vector of a batch. A candidate's `offset` is its list.
    Shortlist nominees[kMaxBatch];
    BlockQueue queue;
    Ranking ranking;
    Buffer<ProbedList> contenders;
    Buffer<uint32_t> positions;
    Buffer<float> scores;
    size_t d = 0;
    Buffer<float> offset, rotation, vectors;
    Buffer<int8_t> entries;
};

/// A subclass narrows the lists down by cheap bounds, and this class settles the rest in float. Immutable.
class Router {
public:
    /// The centroids must outlive this.
    explicit Router(const Centroids& all) : centroids(all) {}
    virtual ~Router() = default;

    /// How many vectors `nominate` takes at once: at most RouterScratch::kMaxBatch.
    virtual size_t batch_size() const = 0;
    /// Leaves in `scratch.nominees[i]` the lists that may be among the best `count` of vector `i`, with
    /// bounds on their ProbedList::score.
    virtual void nominate(const RoutedVector* vectors, size_t n, size_t count,
                          RouterScratch& scratch) const = 0;

    /// Writes the best `count` of the nominees, or as many as there are, best first. Returns how many.
    size_t rank(const RoutedVector& vector, Shortlist& nominees, size_t count, ProbedList* out,
                RouterScratch& scratch) const;
    /// Moves the best `count` of the nominees to the end of `out`, but may leave any below `floor`. It scores
    /// only those that it must, so a query that stops early pays for few.
    void rank_more(const RoutedVector& vector, Shortlist& nominees, size_t count, float floor,
                   std::vector<ProbedList>& out, RouterScratch& scratch) const;
    /// The best list of each of `n` rows of `d` floats, or -1 for one that is not finite.
    void assign(size_t n, const float* x, int64_t* lists, RouterScratch& scratch) const;

    const Centroids& centroids;

private:
    /// Scores the nominees that may reach `floor`, into `positions`, `contenders` and `scores` of the
    /// scratch. Returns how many there are.
    size_t score_contenders(const RoutedVector& vector, Shortlist& nominees, float floor,
                            RouterScratch& scratch) const;
};

/// This thread's working memory. Hold it only across code that calls nothing of the user's.
RouterScratch& thread_router_scratch();

}  // namespace rslm
