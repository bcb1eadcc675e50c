// A query in the forms that a search needs, and its float scores against single codes.
//
// Scores are higher for better matches: the inner product, or minus the squared distance.
#pragma once

#include "codec/stage_query.h"
#include "search/index_model.h"
#include "storage/lists.h"

namespace rslm {

/// Keeps its buffers from one query to the next, so it serves one `d` only.
class Query {
public:
    /// Returns false for a query that is not finite, or so long that scores could overflow: it matches
    /// nothing.
    bool set(const IndexModel& model, const float* x, Scratch& scratch);

    /// Takes a stored code of a flat index of the paper's codes as the query. Only `probe_at_zero` serves it.
    void set_code(const IndexModel& model, const uint8_t* row, Scratch& scratch);

    /// Takes the memory of the other's tables. Both then make theirs anew.
    void reuse(Query& done);

    RoutedVector routed() const { return {plain_.data(), rotated_.data(), squared_norm_}; }
    /// As it was given, before any warp.
    float norm() const { return std::sqrt(plain_squared_norm_); }
    /// Whether every vector has the same score.
    bool is_null() const { return null_; }
    /// The vector that tables are made of: under L2 it is relative to the origin.
    const float* table_source() const { return model_->l2 ? from_origin_.data() : rotated(); }
    ProbedList probe(size_t list) const { return model_->centroids.probe(plain_.data(), list); }
    /// The same for the one list of a flat index, at no cost.
    ProbedList probe_at_zero() const { return {0, model_->l2 ? -squared_norm_ : 0, 0}; }

    ListTerms terms(const ProbedList& probe) const;
    /// The table for whole first stages. It is made on first use.
    const QueryTable& table(Scratch& scratch) {
        if (!built_[0]) build_table(false, scratch);
        return tables_[0];
    }
    /// The same for screens. Its margin holds for vectors that score `threshold` or more, and are at most
    /// `longest` long.
    const QueryTable& screen_table(float threshold, float longest, Scratch& scratch);

    /// As StageQuery::fill_dots.
    void fill_dots(CodeView* first, size_t count, Scratch& scratch) {
        stage(0, scratch).fill_dots(first, count);
    }
    float first_score(const ProbedList& probe, const CodeView& first, Scratch& scratch);
    /// The score of both stages under inner product, from that of the first.
    float second_product(float first_score, const uint8_t* second_row, Scratch& scratch);
    /// `penalty` is that of both stages, where Model::expands says so. If it is NaN, it is worked out.
    float both_stages_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                            float& penalty, Scratch& scratch);
    /// The score of a whole row. `kept_penalty` is null, or from PenaltyCache::whole.
    float score(const ProbedList& probe, const uint8_t* row, Scratch& scratch, float* kept_penalty = nullptr);
    /// Of a stored code: its first stage, and all of it. `first_score` is null if that is not known.
    float first_score(const Lists& lists, const ListFormat& format, const ProbedList& probe, size_t offset,
                      Scratch& scratch);
    float whole_score(const Lists& lists, const ProbedList& probe, size_t offset, const float* first_score,
                      Scratch& scratch);
    /// Of the R codes at some places.
    void score_places(const Lists& lists, const int64_t* places, size_t count, float* scores,
                      Scratch& scratch);

private:
    const float* rotated() const { return rotated_.data(); }
    /// Inner products of that vector with a stage. They are prepared on first use.
    const StageQuery& stage(size_t number, Scratch& scratch) {
        if (!prepared_[number]) stages_[number].set(model_->codec(), number, table_source(), scratch);
        prepared_[number] = true;
        return stages_[number];
    }
    /// Minus the squared distance, from inner products and a penalty. `second_row` may be null.
    float expanded_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                         float& penalty, Scratch& scratch);
    /// The same, by decoding.
    float decoded_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                        Scratch& scratch);
    /// Under L2: the rotated query less `shift` times the rotated centroid, for a shift of 0 or 1.
    const float* target(const ProbedList& probe, float& shift, Scratch& scratch);

    void build_table(bool screened, Scratch& scratch);

    QueryTable tables_[2] = {};
    bool built_[2] = {}, prepared_[2] = {};
    const IndexModel* model_ = nullptr;
    float squared_norm_ = 0, plain_squared_norm_ = 0;
    bool null_ = false;
    RowQuery of_rows_{};         ///< for R codes
    float screen_rounding_ = 0;  ///< the margin of the screen's table for its rounding alone
    Buffer<float> plain_, rotated_, from_origin_, from_mean_, near_;
    size_t near_list_ = 0;  ///< whose centroid was taken from `near_`
    Buffer<int8_t> entries_[2];
    StageQuery stages_[2];
};

}  // namespace rslm
