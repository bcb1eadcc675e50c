// IndexIVFRslm: searches.
#include <cstring>

#include "index/index_ivf_rslm.h"
#include "index/scanner.h"

namespace faiss_rslm {
namespace {

/// Threads may lose each other's counts, as with Faiss's own indexes, but pay for no locked instruction.
template <class Number>
void count(Number& shared, Number more) {
    Number sum;
    __atomic_load(&shared, &sum, __ATOMIC_RELAXED);
    sum += more;
    __atomic_store(&shared, &sum, __ATOMIC_RELAXED);
}

void record(const rslm::Tally& tally, idx_t n, faiss::IndexIVFStats* stats) {
    if (!stats) stats = &faiss::indexIVF_stats;
    count(stats->nq, size_t(n));
    count(stats->nlist, tally.lists);
    count(stats->ndis, tally.vectors);
    count(stats->nheap_updates, tally.rescored);
}

/// Runs `search(choose)`, and adds its counts and times to Faiss's statistics.
template <class Search>
void timed(idx_t n, faiss::IndexIVFStats* stats, const ChooseLists& choose, Search search) {
    std::atomic<int64_t> coarse_microseconds{0};
    const double start = faiss::getmillisecs();
    const auto timed_choice = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        const double before = n == 1 ? start : faiss::getmillisecs();
        choose(searcher, begin, end);
        coarse_microseconds += int64_t(1000 * (faiss::getmillisecs() - before));
    };
    record(search(std::cref(timed_choice)), n, stats);
    count(faiss::indexIVF_stats.quantization_time, double(coarse_microseconds) / 1000);
    count(faiss::indexIVF_stats.search_time, faiss::getmillisecs() - start);
}

}  // namespace

class IndexIVFRslm::FaissLoop {
public:
    explicit FaissLoop(const IndexIVFRslm& index) : loops_(index.faiss_loops_) { loops_++; }
    FaissLoop(const FaissLoop&) = delete;
    ~FaissLoop() { loops_--; }

private:
    std::atomic<int>& loops_;
};

/// One call, as the core and as Faiss take it.
struct IndexIVFRslm::Plan {
    rslm::Request request;
    faiss::SearchParametersIVF params;
    float recall;  ///< 0 unless a target governs
    faiss::IndexIVFStats* stats = nullptr;
};

IndexIVFRslm::Plan IndexIVFRslm::plan_for(idx_t k, const faiss::SearchParameters* any,
                                          bool lists_given) const {
    const auto* given = dynamic_cast<const faiss::SearchParametersIVF*>(any);
    if (any && !given && typeid(*any) != typeid(faiss::SearchParameters))
        fail("an IVF index takes SearchParameters, SearchParametersIVF or IVFRslmSearchParameters");
    rslm::Settings settings{nprobe, probe_margin, k_factor};
    const float recall = resolve(guarded_.held_target(), settings, any, true);
    if (lists_given) settings.nprobe = given ? given->nprobe : nprobe;
    if (settings.nprobe == 0) fail("nprobe must be at least 1");
    if (!(settings.probe_margin >= 0))
        fail("probe_margin must be 0 or more, not " + std::to_string(settings.probe_margin));

    Plan plan{make_request(k, settings.k_factor, any), given ? *given : faiss::SearchParametersIVF(), recall};
    plan.params.sel = any ? any->sel : nullptr;
    plan.params.nprobe = settings.nprobe;
    if (!given) plan.params.max_codes = max_codes;
    rslm::Request& request = plan.request;
    request.nprobe = std::min(nlist, settings.nprobe);
    request.probe_margin = settings.probe_margin;
    request.longest_vector = longest_vector > 0 ? longest_vector : model().longest_anchor();
    if (const auto* ours = dynamic_cast<const IVFRslmSearchParameters*>(any)) {
        request.own_matches = ours->own_matches;
        plan.stats = ours->stats;
        request.calibrating = plan.stats != nullptr;
    }
    request.with_copies = spill_ > 0;
    request.walk_width = links_ > 0 ? rslm::usual_walk_width(request) : 0;
    request.max_codes = plan.params.max_codes;
    request.whole_lists = plan.params.ensure_topk_full;
    if (request.whole_lists && request.max_codes > 0)
        request.max_codes = std::max(request.max_codes, request.k);
    return plan;
}

// What only Faiss's own loop, over our scanner, can do: go on from the caller's heaps, iterate over lists,
// count a budget after the selector, or refuse a parallel mode.
bool IndexIVFRslm::needs_faiss_loop(const Plan& plan) const {
    return parallel_mode < 0 || parallel_mode > 3 || invlists->use_iterator ||
           (plan.params.max_codes > 0 && plan.params.sel);
}

void IndexIVFRslm::choose_lists(const Plan& plan, rslm::Searcher& searcher, size_t n, const float* x,
                                bool lazily) const {
    const size_t probes = plan.request.nprobe;
    std::vector<idx_t> lists;
    if (!plan.params.quantizer_params && quantizer_is_plain()) {
        searcher.choose_lists(probes, lazily);
        if (!binding_.viewed || lazily) return;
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
                          lists.data(), plan.params.quantizer_params);
        searcher.set_lists(probes, lists.data());
    }
    invlists->prefetch_lists(lists.data(), int(lists.size()));
}

void IndexIVFRslm::search_by(Plan& plan, size_t n, const float* x, float* distances, idx_t* labels) const {
    rslm::Request& request = plan.request;
    use_cache(request, &plan.params, store());
    if (plan.recall > 0) request.aim_at(plan.recall, *guarded_.held_target().calibration, nlist);
    use_sketch(request, plan.params, model(), store());
    if (links_ == 0) request.walk_width = 0;
    // Faiss's kinds of lists may want to prefetch, and so to know all that can be asked for.
    const bool lazily = request.stops_early() && (!binding_.viewed || model().coded);
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        choose_lists(plan, searcher, end - begin, x + begin * d, lazily);
    };
    timed(idx_t(n), plan.stats, std::cref(choose), [&](const ChooseLists& choice) {
        return search_lists(model(), store(), request, idx_t(n), x, distances, labels, choice,
                            &guarded_.gate);
    });
}

void IndexIVFRslm::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                          const faiss::SearchParameters* params) const {
    in_spans(n, [&](size_t first) {
        const Reader reader(*this, Need::kStore);
        Plan plan = plan_for(k, params);
        const size_t count = span_size(model(), plan.request, size_t(n) - first);
        if (needs_faiss_loop(plan)) {
            const FaissLoop loop(*this);
            IndexIVF::search(idx_t(count), x + first * d, k, distances + first * k, labels + first * k,
                             &plan.params);
        } else {
            search_by(plan, count, x + first * d, distances + first * k, labels + first * k);
        }
        return count;
    });
}

void IndexIVFRslm::search_places(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 const faiss::SearchParameters* params,
                                 const std::function<void(size_t, idx_t, size_t)>& use) const {
    check_count(n);
    const Reader reader(*this, Need::kStore);
    Plan plan = plan_for(k, params);
    if (needs_faiss_loop(plan)) {
        const FaissLoop loop(*this);
        std::vector<idx_t> lists(n * plan.request.nprobe);
        std::vector<float> coarse(lists.size());
        quantizer->search(n, x, idx_t(plan.request.nprobe), coarse.data(), lists.data());
        IndexIVF::search_preassigned(n, x, k, lists.data(), coarse.data(), distances, labels, true,
                                     &plan.params, nullptr);
    } else {
        plan.request.positions = true;
        search_by(plan, size_t(n), x, distances, labels);
    }
    for_each_row(size_t(n * k), *codec_, [&](size_t i, rslm::Scratch&) {
        const idx_t place = labels[i];
        if (place >= 0) labels[i] = invlists->get_single_id(rslm::list_at(place), rslm::offset_at(place));
        use(i, place < 0 ? -1 : idx_t(rslm::list_at(place)), rslm::offset_at(place));
    });
}

// Where there is no result, Faiss sets all bits.
void IndexIVFRslm::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                          float* vectors, const faiss::SearchParameters* params) const {
    search_places(n, x, k, distances, labels, params, [&](size_t i, idx_t list, size_t offset) {
        if (list >= 0) return decode_at(list, idx_t(offset), vectors + i * d);
        std::memset(vectors + i * d, 0xff, d * sizeof(float));
    });
}

void IndexIVFRslm::search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                           uint8_t* codes, bool with_lists,
                                           const faiss::SearchParameters* params) const {
    const size_t prefix = with_lists ? coarse_code_size() : 0;
    search_places(n, x, k, distances, labels, params, [&](size_t i, idx_t list, size_t offset) {
        uint8_t* code = codes + i * (prefix + code_size);
        std::fill_n(code, prefix + code_size, 0xff);
        if (list < 0) return;
        if (with_lists && coarse_code_size() != prefix) fail("the index was rebalanced during the call");
        if (with_lists) encode_listno(list, code);
        store().read(model().format, size_t(list), offset, 1, code + prefix);
    });
}

void IndexIVFRslm::search1(const float* x, faiss::ResultHandler& handler,
                           faiss::SearchParameters* params) const {
    const Reader reader(*this, Need::kLists);
    Plan plan = plan_for(1, params);
    IndexIVF::search1(x, handler, &plan.params);
}

void IndexIVFRslm::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* lists,
                                      const float* coarse_distances, float* distances, idx_t* labels,
                                      bool store_pairs, const faiss::SearchParametersIVF* params,
                                      faiss::IndexIVFStats* stats) const {
    const Reader reader(*this, Need::kStore);
    Plan plan = plan_for(k, params, true);
    if (needs_faiss_loop(plan)) {
        const FaissLoop loop(*this);
        return IndexIVF::search_preassigned(n, x, k, lists, coarse_distances, distances, labels, store_pairs,
                                            params, stats);
    }
    rslm::Request& request = plan.request;
    request.positions = store_pairs;
    use_cache(request, params, store());
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t) {
        searcher.set_lists(request.nprobe, lists + begin * request.nprobe);
    };
    record(search_lists(model(), store(), request, n, x, distances, labels, choose, &guarded_.gate), n,
           stats);
}

void IndexIVFRslm::range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                                const faiss::SearchParameters* params) const {
    const Reader reader(*this, Need::kStore);
    const Plan plan = plan_for(1, params);
    if (invlists->use_iterator) {
        const FaissLoop loop(*this);
        return IndexIVF::range_search(n, x, radius, result, &plan.params);
    }
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t end) {
        choose_lists(plan, searcher, end - begin, x + begin * d, false);
    };
    timed(n, plan.stats, choose, [&](const ChooseLists& choice) {
        return range_search_lists(model(), store(), plan.request, plan.params.max_empty_result_buckets, n, x,
                                  radius, *result, choice, &guarded_.gate);
    });
}

void IndexIVFRslm::range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* lists,
                                            const float* coarse_distances, faiss::RangeSearchResult* result,
                                            bool store_pairs, const faiss::SearchParametersIVF* params,
                                            faiss::IndexIVFStats* stats) const {
    const Reader reader(*this, Need::kStore);
    Plan plan = plan_for(1, params, true);
    if (invlists->use_iterator) {
        const FaissLoop loop(*this);
        return IndexIVF::range_search_preassigned(n, x, radius, lists, coarse_distances, result, store_pairs,
                                                  params, stats);
    }
    rslm::Request& request = plan.request;
    request.positions = store_pairs;
    const auto choose = [&](rslm::Searcher& searcher, size_t begin, size_t) {
        searcher.set_lists(request.nprobe, lists + begin * request.nprobe);
    };
    record(range_search_lists(model(), store(), request, plan.params.max_empty_result_buckets, n, x, radius,
                              *result, choose, &guarded_.gate),
           n, stats);
}

faiss::InvertedListScanner* IndexIVFRslm::get_InvertedListScanner(bool store_pairs,
                                                                  const faiss::IDSelector* selector,
                                                                  const faiss::SearchParametersIVF*) const {
    const Reader reader(*this, Need::kModel);
    return new RslmInvertedListScanner(binding_.model, store_pairs, selector);
}

}  // namespace faiss_rslm
