// Centroids coded as the vectors of an R codec are, for a query that may stop early.
//
// Its table then serves for the centroids too, and their scan reads a tenth of the bytes. The order of the
// lists is close to the quantizer's, but not the same.
#pragma once

#include "codec/model.h"
#include "routing/router.h"

namespace rslm {

/// Immutable. The model must outlive this.
class CodedCentroids {
public:
    explicit CodedCentroids(const Model& model);

private:
    friend class CodedRanking;

    const Model& model_;
    const BlockLayout layout_;
    const Format row_format_;
    const size_t row_stride_;
    Buffer<uint8_t> blocks_, rows_;  ///< both relative to the origin
    std::vector<float> squared_norms_;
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
    void score_best(size_t count, float floor, RouterScratch& scratch);

    const CodedCentroids* centroids_ = nullptr;
    RowQuery query_{};
    float squared_norm_ = 0;
    Buffer<float> estimates_;  ///< NaN once a list is scored
    size_t scored_ = 0;
    float errors_ = 0, squared_errors_ = 0;  ///< of their estimates
    /// Scored, and not yet handed out.
    Buffer<float> scores_;
    Buffer<uint32_t> lists_;
    size_t waiting_ = 0;
    Buffer<const uint8_t*> rows_;
};

}  // namespace rslm
