#include "index/searching.h"

#include <cmath>
#include <exception>
#include <mutex>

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
                       const ChooseLists& choose, Body body) {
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

}  // namespace

// The first stage's noise falls with d and fourfold with each bit. The noisier it is, and the finer the
// second stage, the further down the first ranking there is something to gain.
float default_k_factor(const rslm::Codec& codec) {
    if (!codec.two_stage()) return 1;
    const auto bits = [](const rslm::Format& stage) {
        return stage.banded ? 8.0 * double(stage.index_bytes) / double(stage.d) : stage.bits;
    };
    // On real data, trained axes are worth about half a bit; but how much depends on the data.
    const bool trained = codec.first().banded;
    const double noise = 400 / (double(codec.d) * std::pow(4, bits(codec.first()) - (trained ? 0.5 : 1)));
    return float(std::min(64.0, std::round((trained ? 4 : 2) + bits(codec.stages[1]) * noise * noise)));
}

IVFRslmSearchParameters::~IVFRslmSearchParameters() = default;

rslm::Request make_request(idx_t k, float k_factor, const faiss::SearchParameters* params) {
    const auto* ours = dynamic_cast<const IVFRslmSearchParameters*>(params);
    if (ours && ours->k_factor != 0) k_factor = ours->k_factor;
    if (k < 1) fail("k must be at least 1");
    if (!(k_factor >= 1)) fail("k_factor must be at least 1, not " + std::to_string(k_factor));
    rslm::Request request;
    request.k = size_t(k);
    request.k_factor = k_factor;
    if (params && params->sel)
        request.filter = [selector = params->sel](const int64_t* ids, size_t count) {
            uint32_t bits = 0;
            for (size_t i = 0; i < count; i++) bits |= uint32_t{selector->is_member(ids[i])} << i;
            return bits;
        };
    return request;
}

rslm::Tally search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                         const rslm::Request& request, idx_t n, const float* x, float* distances,
                         idx_t* labels, const ChooseLists& choose) {
    return in_batches(model, request, n, x, choose,
                      [&](rslm::Searcher& searcher, size_t begin, size_t, rslm::Tally& tally) {
                          searcher.search(lists, request, distances + begin * request.k,
                                          labels + begin * request.k, tally);
                      });
}

rslm::Tally range_search_lists(const rslm::IndexModel& model, const rslm::Lists& lists,
                               const rslm::Request& request, size_t patience, idx_t n, const float* x,
                               float radius, faiss::RangeSearchResult& result, const ChooseLists& choose) {
    check_count(n);
    if (size_t(n) != result.nq) fail("the RangeSearchResult was made for another number of queries");
    const float floor = model.l2 ? -radius : radius;
    std::vector<std::vector<std::pair<float, idx_t>>> hits(n);
    const auto search_one = [&](rslm::Searcher& searcher, size_t query, const idx_t* keys, auto& found,
                                rslm::Tally& tally) {
        const rslm::Lists* copies = lists.copies();
        std::vector<idx_t> probed(keys, keys + (copies ? request.nprobe : 0));
        std::sort(probed.begin(), probed.end());
        const auto is_probed = [&](size_t list) {
            return std::binary_search(probed.begin(), probed.end(), idx_t(list));
        };
        const auto take = [&](size_t list, size_t offset, float score) {
            if (!(score > floor)) return;
            const idx_t id = lists.id(list, offset);
            if (request.filter && !request.filter(&id, 1)) return;
            found.emplace_back(model.l2 ? 0 - score : score,
                               request.positions ? idx_t(list << 32 | offset) : id);
        };
        for (size_t i = 0, misses = 0; i < request.nprobe && keys[i] >= 0; i++) {
            const size_t list = size_t(keys[i]), before = found.size();
            searcher.sweep(lists, query, list, floor,
                           [&](size_t offset, float score) { take(list, offset, score); });
            if (copies) searcher.sweep_copies(lists, query, list, is_probed, take);
            const size_t size = lists.size(list) + (copies ? copies->size(list) : 0);
            tally.lists += size > 0;
            tally.vectors += size;
            misses = found.size() > before ? 0 : misses + 1;
            if (patience > 0 && misses >= patience) break;
        }
    };
    const rslm::Tally total =
        in_batches(model, request, n, x, choose,
                   [&](rslm::Searcher& searcher, size_t begin, size_t end, rslm::Tally& tally) {
                       std::vector<idx_t> keys((end - begin) * request.nprobe);
                       searcher.get_lists(request.nprobe, keys.data());
                       for (size_t i = 0; i < end - begin; i++)
                           search_one(searcher, i, &keys[i * request.nprobe], hits[begin + i], tally);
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
