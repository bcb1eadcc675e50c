#include "routing/coded_centroids.h"

#include <algorithm>
#include <cmath>

#include "codec/lone_code.h"
#include "storage/blocks.h"

namespace rslm {
namespace {

// For each list that is wanted, this many of the best estimates are scored, and a few more.
constexpr float kScoredForEach = 1.5f;
constexpr size_t kScoredMore = 5;
// Those that lie this many deviations of their error below the floor are not.
constexpr float kDeviations = 1.5f;

}  // namespace

CodedCentroids::CodedCentroids(const Model& model)
    : model_(model),
      layout_(code_layout(model.codec().first(), model.codec().kernels, model.l2)),
      row_format_(int64_t(model.codec().d), "RslmR8"),
      row_stride_(row_format_.code_size),
      blocks_(ceil_div(model.nlist, kBlock) * layout_.bytes + 64),
      rows_(model.nlist * row_stride_ + kRowOverread),
      squared_norms_(model.nlist) {
    const Kernels& kernels = model.codec().kernels;
    const Axes& axes = *model.codec().axes(0);
    const size_t d = model.codec().d;
    Scratch scratch;
    scratch.fit(d);
    float *offset = scratch.target.data(), *z = scratch.anchor_along_axes.data(),
          *u = scratch.along_axes.data();
    for (size_t list = 0; list < model.nlist; list++) {
        kernels.combine(d, 1, model.rotated_centroid(list), -1, model.centroids.origin(), offset);
        encode_lone(row_format_, kernels, offset, scratch.values.data(), &rows_[list * row_stride_]);
        axes.project_roughly(offset, z, scratch.axes);
        axes.quantize(z, scratch.nibbles.data(), u, scratch.axes);
        // With this weight the estimate is right for a query along the centroid, as those that matter are.
        const float squared = kernels.inner(d, offset, offset), along = kernels.inner(axes.count(), z, u);
        const float most = 4 * std::sqrt(squared / kernels.inner(axes.count(), u, u));
        const float weight = along > 0 ? std::min(squared / along, most) : 0;
        write_slot(layout_, blocks_.data(), list, scratch.nibbles.data(), {UE7M9::encode(weight / kGridUnit)},
                   squared);
        squared_norms_[list] = kernels.inner(d, model.centroid(list), model.centroid(list));
    }
}

void CodedRanking::start(const CodedCentroids& centroids, const RoutedVector& query, const float* from_origin,
                         const QueryTable& table, RouterScratch& scratch) {
    const Model& model = centroids.model_;
    const Kernels& kernels = model.codec().kernels;
    const float product =
        kernels.inner(model.codec().d, from_origin, model.l2 ? from_origin : model.centroids.origin());
    centroids_ = &centroids;
    query_ = {from_origin, model.l2 ? 0 : product, model.l2};
    squared_norm_ = query.squared_norm;
    scored_ = waiting_ = 0;
    errors_ = squared_errors_ = 0;
    BlockQueue& queue = scratch.queue;
    queue.start(kernels, centroids.layout_);
    queue.add(centroids.blocks_.data(), model.nlist, 0, 0, {model.l2 ? -product : product, 0, 0});
    queue.close(true);
    queue.estimate(table, estimates_.ensure(padded(model.nlist) + 2 * kBlock));
}

void CodedRanking::score_best(size_t count, float floor, RouterScratch& scratch) {
    const size_t nlist = centroids_->model_.nlist;
    const Kernels& kernels = centroids_->model_.codec().kernels;
    uint32_t* positions = scratch.positions.ensure(padded(nlist));
    size_t n = count + 1;
    if (floor > -INFINITY && scored_ > 0) {
        const float mean = errors_ / float(scored_),
                    variance = squared_errors_ / float(scored_) - mean * mean;
        floor -= mean + kDeviations * std::sqrt(std::max(0.0f, variance));
        n = kernels.reaching(estimates_.data(), nlist, floor, positions);
    }
    if (n > count)
        n = kernels.best_of(estimates_.data(), nlist, count, positions,
                            scratch.scores.ensure(padded(nlist) + 64));
    const uint8_t** rows = rows_.ensure(n);
    for (size_t i = 0; i < n; i++) rows[i] = &centroids_->rows_[positions[i] * centroids_->row_stride_];
    float* scores = scores_.ensure(padded(nlist)) + waiting_;
    kernels.score_rows(centroids_->row_format_, query_, rows, n, scores);
    std::copy_n(positions, n, lists_.ensure(nlist) + waiting_);
    for (size_t i = 0; i < n; i++) {
        const float error = scores[i] - std::exchange(estimates_[positions[i]], NAN);
        errors_ += error;
        squared_errors_ += error * error;
    }
    scored_ += n;
    waiting_ += n;
}

void CodedRanking::rank_more(size_t count, float floor, std::vector<ProbedList>& out,
                             RouterScratch& scratch) {
    const Model& model = centroids_->model_;
    const size_t wanted =
        std::min(model.nlist, size_t(kScoredForEach * float(out.size() + count)) + kScoredMore);
    if (wanted > scored_) score_best(wanted - scored_, floor, scratch);
    const uint32_t* order = scratch.ranking.order(model.codec().kernels, scores_.data(), waiting_);
    for (size_t i = 0; i < std::min(count, waiting_); i++) {
        const uint32_t list = std::exchange(lists_[order[i]], UINT32_MAX);
        const float score = scores_[order[i]];
        out.push_back(
            {list, score, model.l2 ? (squared_norm_ - centroids_->squared_norms_[list] + score) / 2 : 0});
    }
    size_t kept = 0;
    for (size_t i = 0; i < waiting_; i++) {
        scores_[kept] = scores_[i];
        kept += (lists_[kept] = lists_[i]) != UINT32_MAX;
    }
    waiting_ = kept;
}

}  // namespace rslm
