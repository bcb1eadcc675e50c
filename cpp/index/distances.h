// Distances to single codes of a flat index, for Faiss's graphs and refiners.
#pragma once

#include "index/calls.h"
#include "search/query.h"
#include "storage/flat_codes.h"

namespace faiss_rslm {

/// Graphs and refiners call this inside OpenMP regions, where an exception would abort. So a query that is
/// not finite, or an id that is not there, is as far away as can be.
class Distances final : public faiss::DistanceComputer {
public:
    /// `codes` is the index's own pointer, which follows it to another layout.
    Distances(std::shared_ptr<const rslm::IndexModel> model, const std::unique_ptr<rslm::FlatCodes>& codes);

    void set_query(const float* x) override;
    float operator()(idx_t id) override { return valid_ ? distance(query_, list_, id) : farthest(); }
    void distances_batch_4(idx_t a, idx_t b, idx_t c, idx_t d, float& to_a, float& to_b, float& to_c,
                           float& to_d) override;
    float symmetric_dis(idx_t i, idx_t j) override;

private:
    bool holds(idx_t id) const { return size_t(id) < codes_->size(); }
    float farthest() const { return model_->l2 ? INFINITY : -INFINITY; }
    const uint8_t* fetch(idx_t id);
    float distance(rslm::Query& query, const rslm::ProbedList& list, idx_t id);
    /// Rotated. It lasts until another is asked for while this one is not `kept`.
    const float* reconstruction(idx_t id, const float* kept);

    const std::shared_ptr<const rslm::IndexModel> model_;
    const std::unique_ptr<rslm::FlatCodes>& codes_;
    rslm::Scratch scratch_;
    rslm::Query query_, stored_;
    rslm::ProbedList list_{};
    bool valid_ = false;
    /// A graph compares a node's neighbours pair by pair, and a B code takes a dense product to decode. So
    /// the last reconstructions are kept, each beside its code.
    rslm::Buffer<float> decoded_;
    rslm::Buffer<uint8_t> decoded_rows_;
    std::vector<idx_t> decoded_ids_;
    size_t next_slot_ = 0;
};

}  // namespace faiss_rslm
