// The parts of a search that the IVF and the flat index share.
#pragma once

#include "index/calls.h"
#include "search/searcher.h"
#include "search/target.h"
#include "store/gate.h"

namespace faiss_rslm {

using rslm::default_k_factor;

/// Search parameters with the depth of two-stage rescoring, the early stop, and a recall.
struct IVFRslmSearchParameters : faiss::SearchParametersIVF {
    ~IVFRslmSearchParameters() override;

    float k_factor = 0;         ///< 0 takes the index's
    float probe_margin = NAN;   ///< NaN takes the index's
    float target_recall = NAN;  ///< likewise; 0 is none

    // For the tuner: see rslm::Request::own_matches; and where to count, in place of faiss::indexIVF_stats.
    size_t own_matches = 0;
    faiss::IndexIVFStats* stats = nullptr;
};

/// Stands for a selector whose answers never change. Our indexes remember which of their entries it passes;
/// any other index just asks it. Any number of threads may search with it.
class IDSelectorCached final : public faiss::IDSelector {
public:
    /// The selector is not owned.
    explicit IDSelectorCached(const faiss::IDSelector* selector);
    bool is_member(idx_t id) const override;

    const faiss::IDSelector& selector;
    mutable rslm::PassingCache cache;
};

/// Checks `k` and `k_factor`, and takes over the selector.
rslm::Request make_request(idx_t k, float k_factor, const faiss::SearchParameters* params);
/// For a search of `lists`, lets a cached selector answer from its memory.
void use_cache(rslm::Request& request, const faiss::SearchParameters* params, const rslm::Lists& lists);
/// After that, and after Request::aim_at.
void use_sketch(rslm::Request& request, const faiss::SearchParameters& params, const rslm::IndexModel& model,
                const rslm::Lists& lists);
/// As rslm::Target::resolve. The call's `nprobe` is left out unless it is `of_lists`.
float resolve(const rslm::Target& target, rslm::Settings& settings, const faiss::SearchParameters* params,
              bool of_lists);

/// Calls `search(first)`, which returns how many it took, until `n` queries are done. A search lets go of its
/// gate in between, so that a long batch does not keep a writer waiting, and with it all other readers.
template <class Search>
void in_spans(idx_t n, Search search) {
    check_count(n);
    for (size_t done = search(0); done < size_t(n); done += search(done)) check_interrupt();
}
/// How many of the `left` queries make a span.
size_t span_size(const rslm::IndexModel& model, const rslm::Request& request, size_t left);

/// Gives lists to the queries from `begin` to `end`, which the searcher has loaded.
using ChooseLists = std::function<void(rslm::Searcher& searcher, size_t begin, size_t end)>;

/// The caller is reading at `gate`, if there is one. The threads that help it join in, as a selector may read
/// too.
rslm::Tally search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                         const rslm::Request& request, idx_t n, const float* x, float* distances,
                         idx_t* labels, const ChooseLists& choose, const rslm::Gate* gate = nullptr);

/// `patience` is as in rslm::search_range.
rslm::Tally range_search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                               const rslm::Request& request, size_t patience, idx_t n, const float* x,
                               float radius, faiss::RangeSearchResult& result, const ChooseLists& choose,
                               const rslm::Gate* gate = nullptr);

/// Offers `handler` the vectors of one list that beat its threshold, for the searcher's first query.
/// Returns how many it took.
size_t offer_list(rslm::Searcher& searcher, bool l2, const rslm::Lists& lists, size_t list,
                  const faiss::IDSelector* selector, faiss::ResultHandler& handler);

}  // namespace faiss_rslm
