// The parts of a search that the IVF and the flat index share.
#pragma once

#include "index/calls.h"
#include "search/searcher.h"

namespace faiss_rslm {

/// About the depth at which a second stage stops gaining recall; docs/benchmarks.md has the sweep.
float default_k_factor(const rslm::Codec& codec);

/// Search parameters with the depth of two-stage rescoring, and the early stop.
struct IVFRslmSearchParameters : faiss::SearchParametersIVF {
    ~IVFRslmSearchParameters() override;

    float k_factor = 0;        ///< 0 takes the index's
    float probe_margin = NAN;  ///< NaN takes the index's
};

/// Checks `k` and `k_factor`, and takes over the selector.
rslm::Request make_request(idx_t k, float k_factor, const faiss::SearchParameters* params);

/// Gives lists to the queries from `begin` to `end`, which the searcher has loaded.
using ChooseLists = std::function<void(rslm::Searcher& searcher, size_t begin, size_t end)>;

rslm::Tally search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                         const rslm::Request& request, idx_t n, const float* x, float* distances,
                         idx_t* labels, const ChooseLists& choose);

/// Stops a query after `patience` lists in a row without a hit, unless that is 0.
rslm::Tally range_search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                               const rslm::Request& request, size_t patience, idx_t n, const float* x,
                               float radius, faiss::RangeSearchResult& result, const ChooseLists& choose);

/// Offers `handler` the vectors of one list that beat its threshold, for the searcher's first query.
/// Returns how many it took.
size_t offer_list(rslm::Searcher& searcher, bool l2, const rslm::Lists& lists, size_t list,
                  const faiss::IDSelector* selector, faiss::ResultHandler& handler);

}  // namespace faiss_rslm
