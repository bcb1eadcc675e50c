// Centroids coded as the vectors of an R codec are, for a query that may stop early.
//
// Its table then serves for the centroids too, and their scan reads a tenth of the bytes. Near centroids
// share a block, and each block has a summary, so a query that needs few lists opens few blocks. The order of
// the lists is close to the quantizer's, but not the same.
#pragma once

#include <algorithm>
#include <cmath>

#include "codec/model.h"
#include "routing/router.h"

namespace rslm {

/// Immutable. The model must outlive this.
class CodedCentroids {
public:
    explicit CodedCentroids(const Model& model);
    /// Null if they often miss the lists nearest to a centroid, as they may where centroids and residuals
    /// vary along different axes.
    static std::unique_ptr<const CodedCentroids> if_faithful(const Model& model);

    size_t blocks() const { return ceil_div(model_.nlist, kBlock); }
    /// Calls `body(list)` for each centroid of a block.
    template <class Body>
    void for_each_list(size_t block, Body body) const {
        for (size_t slot = block * kBlock; slot < std::min((block + 1) * kBlock, model_.nlist); slot++)
            body(lists_[slot]);
    }
    /// Of a block's centroids, rotated and less the origin.
    const float* mean(size_t block) const { return &means_[block * padded(model_.codec().d)]; }
    const BlockLayout& layout() const { return layout_; }
    /// Codes the rotated vector `origin + anchor + offset`. `anchor` is null for zero, or else along the
    /// axes.
    void write_code(const float* offset, const float* anchor, uint8_t* blocks, size_t slot,
                    Scratch& scratch) const;

private:
    friend class CodedRanking;

    const Model& model_;
    const BlockLayout layout_;
    const Format row_format_;
    const size_t row_stride_;
    const std::vector<uint32_t> lists_;  ///< the list in each slot of the blocks
    Buffer<uint8_t> blocks_, summaries_;
    Buffer<uint8_t> rows_;  ///< by list, and relative to the origin, as those are
    Buffer<float> means_;
    std::vector<float> squared_norms_;
    float looseness_ = 1;  ///< the share of the centroids' variance that lies within their blocks
};

/// The errors that estimates have shown so far: each is a score less its estimate.
class EstimateErrors {
public:
    void add(float error) {
        count_++;
        sum_ += error;
        squares_ += error * error;
    }
    size_t count() const { return count_; }
    /// What an estimate must reach for its score to come within so many `deviations` of `floor`.
    float least_estimate(float floor, float deviations) const {
        if (floor == -INFINITY || count_ == 0) return -INFINITY;
        const float mean = sum_ / float(count_), variance = squares_ / float(count_) - mean * mean;
        return floor - mean - deviations * std::sqrt(std::max(0.0f, variance));
    }

private:
    size_t count_ = 0;
    float sum_ = 0, squares_ = 0;
};

/// One query's way through them, round by round.
class CodedRanking {
public:
    /// `from_origin` is the rotated query, under L2 less the origin; `table` is made of it. Both must stay.
    void start(const CodedCentroids& centroids, const RoutedVector& query, const float* from_origin,
               const QueryTable& table, RouterScratch& scratch);
    /// As Router::rank_more.
    void rank_more(size_t count, float floor, std::vector<ProbedList>& out, RouterScratch& scratch);

private:
    /// Estimates the centroids of as many blocks as it takes to find most of the best `lists`.
    void open_for(size_t lists, RouterScratch& scratch);
    void score_best(size_t count, float floor, RouterScratch& scratch);

    const CodedCentroids* centroids_ = nullptr;
    const QueryTable* table_ = nullptr;
    ListTerms terms_{};
    RowQuery query_{};
    float squared_norm_ = 0;
    Buffer<float> of_summaries_;    ///< NaN once a block is open
    std::vector<uint32_t> opened_;  ///< the blocks, in the order of `estimates_`
    Buffer<float> estimates_;       ///< NaN once a list is scored
    EstimateErrors errors_;         ///< one for each list that is scored
    /// Scored, and not yet handed out.
    Buffer<float> scores_;
    Buffer<uint32_t> lists_;
    size_t waiting_ = 0;
    Buffer<const uint8_t*> rows_;
};

}  // namespace rslm
