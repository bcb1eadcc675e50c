// Scores row-major codes for Faiss's own loops, and for callers that hold codes themselves.
#pragma once

#include "index/searching.h"

namespace faiss_rslm {

/// Distances are those of the whole code: both stages, if there are two. The coarse distance that
/// `set_list` is given goes unused, as it is rounded too coarsely on data far from zero.
class RslmInvertedListScanner : public faiss::InvertedListScanner {
public:
    RslmInvertedListScanner(std::shared_ptr<const rslm::IndexModel> model, bool store_pairs,
                            const faiss::IDSelector* selector);

    void set_query(const float* x) override;
    void set_list(idx_t list, float coarse_distance) override;
    float distance_to_code(const uint8_t* code) const override;
    size_t scan_codes(size_t n, const uint8_t* codes, const idx_t* ids,
                      faiss::ResultHandler& handler) const override;

private:
    void check_ready() const;

    std::shared_ptr<const rslm::IndexModel> model_;
    bool has_query_ = false, valid_ = false;
    rslm::ProbedList probe_{};
    mutable rslm::Query query_;
    mutable rslm::Scratch scratch_;
    mutable rslm::Searcher searcher_;
};

}  // namespace faiss_rslm
