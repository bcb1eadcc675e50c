#include "index/searching.h"

#include <cmath>
#include <exception>
#include <mutex>
#include <typeinfo>

#include "search/range.h"
#include "search/sketch.h"

namespace faiss_rslm {
namespace {

/// Faiss reports a timeout once, and Ctrl-C to one thread. This passes it on to a search's other threads.
class Interruption {
public:
    /// While it lives, this thread's `check` takes part in `shared`. A selector may start a search in a
    /// search.
    class Joined {
    public:
        explicit Joined(Interruption& shared) : outer_(current_) { current_ = &shared; }
        Joined(const Joined&) = delete;
        ~Joined() { current_ = outer_; }

    private:
        Interruption* outer_;
    };

    static void check() {
        Interruption& shared = *current_;
        try {
            faiss::InterruptCallback::check();
        } catch (...) {
            const std::lock_guard<std::mutex> lock(shared.mutex_);
            shared.cause_ = std::current_exception();
            throw;
        }
        const std::lock_guard<std::mutex> lock(shared.mutex_);
        if (shared.cause_) std::rethrow_exception(shared.cause_);
    }

private:
    static inline thread_local Interruption* current_ = nullptr;

    std::mutex mutex_;
    std::exception_ptr cause_;
};

/// Calls `body(searcher, begin, end, tally)` for batches of queries that have their lists, and adds up the
/// tallies.
template <class Body>
rslm::Tally in_batches(const rslm::IndexModel& model, const rslm::Request& request, idx_t n, const float* x,
                       const ChooseLists& choose, const rslm::Gate* gate, Body body) {
    check_count(n);
    rslm::Tally total;
    std::mutex mutex;
    const size_t most = n == 1 ? 1 : rslm::Searcher::batch_size(model, request);
    // Our own parallel region catches what that throws, but a caller's would abort.
    void (*const check)() = omp_get_level() == 0 ? Interruption::check : nullptr;
    Interruption interruption;
    in_parts(n, 1, most, [&](size_t begin, size_t end) {
        const Interruption::Joined joined(interruption);
        if (size_t(n) > most) Interruption::check();
        std::optional<rslm::Gate::Reading> helping;
        if (gate && n > 1) helping.emplace(*gate, true);
        const rslm::Searcher::Lease searcher;
        searcher->load(model, end - begin, x + begin * model.codec().d, check);
        choose(*searcher, begin, end);
        rslm::Tally tally;
        body(*searcher, begin, end, tally);
        const std::lock_guard<std::mutex> lock(mutex);
        total += tally;
    });
    return total;
}

const IVFRslmSearchParameters* as_ours(const faiss::SearchParameters* params) {
    return dynamic_cast<const IVFRslmSearchParameters*>(params);
}

const IDSelectorCached* as_cached(const faiss::IDSelector* selector) {
    return typeid(*selector) == typeid(IDSelectorCached) ? static_cast<const IDSelectorCached*>(selector)
                                                         : nullptr;
}

template <class Test>
rslm::Filter filter_by(Test passes) {
    return [passes](const int64_t* ids, size_t count) {
        uint32_t bits = 0;
#pragma GCC unroll 8
        for (size_t i = 0; i < count; i++) bits = 2 * bits + passes(ids[count - 1 - i]);
        return bits;
    };
}

// A strict filter is asked about most ids, and a virtual call for each would take longer than the search.
rslm::Filter filter_of(const faiss::IDSelector& selector) {
    if (typeid(selector) == typeid(faiss::IDSelectorRange)) {
        const auto& range = static_cast<const faiss::IDSelectorRange&>(selector);
        return filter_by([low = range.imin, end = range.imax](idx_t id) { return (id >= low) & (id < end); });
    }
    if (typeid(selector) == typeid(faiss::IDSelectorBitmap)) {
        const auto& set = static_cast<const faiss::IDSelectorBitmap&>(selector);
        return filter_by([size = set.n, bytes = set.bitmap](uint64_t id) {
            static constexpr uint8_t kBits[8] = {1, 2, 4, 8, 16, 32, 64, 128};  // faster than a shift on x86
            return id / 8 < size && (bytes[id / 8] & kBits[id % 8]) != 0;
        });
    }
    if (const IDSelectorCached* cached = as_cached(&selector)) return filter_of(cached->selector);
    return filter_by([&selector](idx_t id) { return selector.is_member(id); });
}

const faiss::IDSelector& checked(const faiss::IDSelector* selector) {
    if (!selector) fail("IDSelectorCached needs a selector");
    return *selector;
}

}  // namespace

IVFRslmSearchParameters::~IVFRslmSearchParameters() = default;

IDSelectorCached::IDSelectorCached(const faiss::IDSelector* of) : selector(checked(of)) {}

bool IDSelectorCached::is_member(idx_t id) const {
    return selector.is_member(id);
}

rslm::Request make_request(idx_t k, float k_factor, const faiss::SearchParameters* params) {
    const auto* ours = as_ours(params);
    if (ours && ours->k_factor != 0) k_factor = ours->k_factor;
    if (k < 1) fail("k must be at least 1");
    if (!(k_factor >= 1)) fail("k_factor must be at least 1, not " + std::to_string(k_factor));
    rslm::Request request;
    request.k = size_t(k);
    request.k_factor = k_factor;
    if (params && params->sel) request.filter = filter_of(*params->sel);
    return request;
}

void use_cache(rslm::Request& request, const faiss::SearchParameters* params, const rslm::Lists& lists) {
    const IDSelectorCached* cached = request.filter ? as_cached(params->sel) : nullptr;
    if (cached && (request.passing = cached->cache.of(lists, request.filter))) request.filter = nullptr;
}

void use_sketch(rslm::Request& request, const faiss::SearchParameters& params, const rslm::IndexModel& model,
                const rslm::Lists& lists) {
    if (request.may_skip_lists() && rslm::Sketch::pays(model, *request.passing, request.k))
        request.sketch = as_cached(params.sel)->cache.sketch_of(*request.passing, model, lists);
}

float resolve(const rslm::Target& target, rslm::Settings& settings, const faiss::SearchParameters* params,
              bool of_lists) {
    rslm::Settings call{0, NAN, 0};
    const auto* ivf = of_lists ? dynamic_cast<const faiss::SearchParametersIVF*>(params) : nullptr;
    const auto* ours = as_ours(params);
    if (ivf && (call.nprobe = ivf->nprobe) == 0) fail("nprobe must be at least 1");
    if (ours) call.k_factor = ours->k_factor;
    if (ours && of_lists) call.probe_margin = ours->probe_margin;
    return reporting([&] { return target.resolve(settings, call, ours ? ours->target_recall : NAN); });
}

size_t span_size(const rslm::IndexModel& model, const rslm::Request& request, size_t left) {
    if (left < 2) return left;
    const size_t each = rslm::Searcher::batch_size(model, request) * size_t(omp_get_max_threads());
    return left < 2 * each ? left : each;
}

rslm::Tally search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                         const rslm::Request& request, idx_t n, const float* x, float* distances,
                         idx_t* labels, const ChooseLists& choose, const rslm::Gate* gate) {
    return in_batches(model, request, n, x, choose, gate,
                      [&](rslm::Searcher& searcher, size_t begin, size_t, rslm::Tally& tally) {
                          searcher.search(lists, request, distances + begin * request.k,
                                          labels + begin * request.k, tally);
                      });
}

rslm::Tally range_search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                               const rslm::Request& request, size_t patience, idx_t n, const float* x,
                               float radius, faiss::RangeSearchResult& result, const ChooseLists& choose,
                               const rslm::Gate* gate) {
    check_count(n);
    if (size_t(n) != result.nq) fail("the RangeSearchResult was made for another number of queries");
    std::vector<rslm::Hits> hits(n);
    const rslm::Tally total = in_batches(
        model, request, n, x, choose, gate,
        [&](rslm::Searcher& searcher, size_t begin, size_t end, rslm::Tally& tally) {
            std::vector<idx_t> keys((end - begin) * request.nprobe);
            searcher.get_lists(request.nprobe, keys.data());
            for (size_t i = 0; i < end - begin; i++)
                hits[begin + i] = rslm::search_range(searcher, i, model.l2, lists, request,
                                                     &keys[i * request.nprobe], radius, patience, tally);
        });

    for (idx_t i = 0; i < n; i++) result.lims[i] = hits[i].size();
    result.do_allocation();
    size_t at = 0;
    for (const auto& found : hits) {
        for (const auto& [distance, label] : found) {
            result.distances[at] = distance;
            result.labels[at++] = label;
        }
    }
    return total;
}

size_t offer_list(rslm::Searcher& searcher, bool l2, const rslm::Lists& lists, size_t list,
                  const faiss::IDSelector* selector, faiss::ResultHandler& handler) {
    const float sign = l2 ? -1 : 1;
    float floor = sign * handler.threshold;
    size_t taken = 0;
    searcher.sweep(lists, 0, list, floor, [&](size_t offset, float score) {
        if (!(score > floor)) return;
        const idx_t id = lists.id(list, offset);
        if (selector && !selector->is_member(id)) return;
        taken += handler.add_result(sign * score, id);
        floor = sign * handler.threshold;
    });
    handler.stats.scan_cnt += lists.size(list);
    handler.stats.nheap_updates += taken;
    return taken;
}

}  // namespace faiss_rslm
