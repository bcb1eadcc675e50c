// IndexIVFRslm: searches.
#include "index/copies.h"
#include "index/index_ivf_rslm.h"
#include "index/scanner.h"

namespace faiss_rslm {
namespace {

const faiss::SearchParametersIVF* ivf_parameters(const faiss::SearchParameters* params) {
    const auto* ivf = dynamic_cast<const faiss::SearchParametersIVF*>(params);
    if (params && !ivf) fail("an IVF index takes SearchParametersIVF or IVFRslmSearchParameters");
    return ivf;
}

void record(const rslm::Tally& tally, idx_t n, faiss::IndexIVFStats* stats) {
    if (!stats) stats = &faiss::indexIVF_stats;
    stats->nq += size_t(n);
    stats->nlist += tally.lists;
    stats->ndis += tally.vectors;
    stats->nheap_updates += tally.rescored;
}

/// Runs `search(choose)`, and adds its counts and times to Faiss's statistics.
template <class Search>
void timed(idx_t n, const ChooseLists& choose, Search search) {
    std::atomic<int64_t> coarse_microseconds{0};
    const double start = faiss::getmillisecs();
    const auto timed_choice = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        const double before = n == 1 ? start : faiss::getmillisecs();
        choose(searcher, begin, end);
        coarse_microseconds += int64_t(1000 * (faiss::getmillisecs() - before));
    };
    record(search(std::cref(timed_choice)), n, nullptr);
    faiss::indexIVF_stats.quantization_time += double(coarse_microseconds) / 1000;
    faiss::indexIVF_stats.search_time += faiss::getmillisecs() - start;
}

}  // namespace

rslm::Request IndexIVFRslm::request_for(const rslm::IndexModel& model, idx_t k,
                                        const faiss::SearchParametersIVF* params) const {
    rslm::Request request = make_request(k, k_factor, params);
    request.nprobe = std::min(nlist, params ? params->nprobe : nprobe);
    if (request.nprobe == 0) fail("nprobe must be at least 1");
    const auto* ours = dynamic_cast<const IVFRslmSearchParameters*>(params);
    request.probe_margin = ours && !std::isnan(ours->probe_margin) ? ours->probe_margin : probe_margin;
    if (!(request.probe_margin >= 0))
        fail("probe_margin must be 0 or more, not " + std::to_string(request.probe_margin));
    request.longest_vector = longest_vector > 0 ? longest_vector : model.longest_anchor();
    request.max_codes = params ? params->max_codes : max_codes;
    request.whole_lists = params && params->ensure_topk_full;
    if (request.whole_lists && request.max_codes > 0)
        request.max_codes = std::max(request.max_codes, request.k);
    return request;
}

// What only Faiss's own loop, over our scanner, can do: go on from the caller's heaps, iterate over lists,
// count a budget after the selector, or refuse a parallel mode.
bool IndexIVFRslm::needs_faiss_loop(const faiss::SearchParametersIVF* params) const {
    const bool budgeted = (params ? params->max_codes : max_codes) > 0;
    return parallel_mode < 0 || parallel_mode > 3 || invlists->use_iterator ||
           (budgeted && params && params->sel);
}

void IndexIVFRslm::choose_lists(const rslm::IndexModel& model, const ListsView& view,
                                rslm::Searcher& searcher, size_t n, const float* x, size_t probes,
                                bool lazily, const faiss::SearchParametersIVF* params) const {
    const faiss::SearchParameters* coarse_params = params ? params->quantizer_params : nullptr;
    std::vector<idx_t> lists;
    if (!coarse_params && quantizer_is_plain(model)) {
        searcher.choose_lists(probes, lazily && view.ours());
        if (view.ours()) return;
        lists.resize(n * probes);
        searcher.get_lists(probes, lists.data());
    } else {
        std::vector<float> finite, distances(n * probes);  // not every quantizer survives NaN
        for (size_t i = 0; i < n; i++) {
            if (searcher.valid(i)) continue;
            if (finite.empty()) finite.assign(x, x + n * d);
            std::fill_n(&finite[i * d], d, 0.0f);
        }
        lists.resize(n * probes);
        quantizer->search(idx_t(n), finite.empty() ? x : finite.data(), idx_t(probes), distances.data(),
                          lists.data(), coarse_params);
        searcher.set_lists(probes, lists.data());
    }
    invlists->prefetch_lists(lists.data(), int(lists.size()));
}

void IndexIVFRslm::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                          const faiss::SearchParameters* any) const {
    const ModelPtr current = validate_and_refresh_model();
    const faiss::SearchParametersIVF* params = ivf_parameters(any);
    const rslm::Request request = request_for(*current, k, params);
    if (needs_faiss_loop(params)) return IndexIVF::search(n, x, k, distances, labels, params);
    const SearchedLists searched(*invlists, *current, updated_copies(current));
    const ListsView& view = searched.view();
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        choose_lists(*current, view, searcher, end - begin, x + begin * d, request.nprobe,
                     request.stops_early(), params);
    };
    timed(n, std::cref(choose), [&](const ChooseLists& choice) {
        return search_lists(*current, view, request, n, x, distances, labels, choice);
    });
}

void IndexIVFRslm::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* lists,
                                      const float* coarse_distances, float* distances, idx_t* labels,
                                      bool store_pairs, const faiss::SearchParametersIVF* params,
                                      faiss::IndexIVFStats* stats) const {
    const ModelPtr current = validate_and_refresh_model();
    rslm::Request request = request_for(*current, k, params);
    if (needs_faiss_loop(params)) {
        return IndexIVF::search_preassigned(n, x, k, lists, coarse_distances, distances, labels, store_pairs,
                                            params, stats);
    }
    request.positions = store_pairs;
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t) {
        searcher.set_lists(request.nprobe, lists + begin * request.nprobe);
    };
    record(search_lists(*current, SearchedLists(*invlists, *current, updated_copies(current)).view(), request,
                        n, x, distances, labels, choose),
           n, stats);
}

void IndexIVFRslm::range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                                const faiss::SearchParameters* any) const {
    const ModelPtr current = validate_and_refresh_model();
    const faiss::SearchParametersIVF* params = ivf_parameters(any);
    const rslm::Request request = request_for(*current, 1, params);
    if (invlists->use_iterator) return IndexIVF::range_search(n, x, radius, result, params);
    const SearchedLists searched(*invlists, *current, updated_copies(current));
    const ListsView& view = searched.view();
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        choose_lists(*current, view, searcher, end - begin, x + begin * d, request.nprobe, false, params);
    };
    const size_t patience = params ? params->max_empty_result_buckets : 0;
    timed(n, choose, [&](const ChooseLists& choice) {
        return range_search_lists(*current, view, request, patience, n, x, radius, *result, choice);
    });
}

void IndexIVFRslm::range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* lists,
                                            const float* coarse_distances, faiss::RangeSearchResult* result,
                                            bool store_pairs, const faiss::SearchParametersIVF* params,
                                            faiss::IndexIVFStats* stats) const {
    const ModelPtr current = validate_and_refresh_model();
    rslm::Request request = request_for(*current, 1, params);
    if (invlists->use_iterator) {
        return IndexIVF::range_search_preassigned(n, x, radius, lists, coarse_distances, result, store_pairs,
                                                  params, stats);
    }
    request.positions = store_pairs;
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t) {
        searcher.set_lists(request.nprobe, lists + begin * request.nprobe);
    };
    const size_t patience = params ? params->max_empty_result_buckets : 0;
    record(range_search_lists(*current, SearchedLists(*invlists, *current, updated_copies(current)).view(),
                              request, patience, n, x, radius, *result, choose),
           n, stats);
}

faiss::InvertedListScanner* IndexIVFRslm::get_InvertedListScanner(bool store_pairs,
                                                                  const faiss::IDSelector* selector,
                                                                  const faiss::SearchParametersIVF*) const {
    return new RslmInvertedListScanner(refreshed_model(Compare::kSample), store_pairs, selector);
}

}  // namespace faiss_rslm
