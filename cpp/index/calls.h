// What every entry point needs: Faiss's errors, and loops on Faiss's threads.
#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <exception>
#include <stdexcept>
#include <string>

#include "faiss_abi/faiss.h"
#include "search/index_model.h"
#include "storage/lists.h"
#include "store/gate.h"

namespace faiss_rslm {

using faiss::idx_t;

[[noreturn]] inline void fail(const std::string& message) {
    throw faiss::FaissException(message);
}

[[noreturn]] inline void refuse_change() {
    fail("this index is mapped from a file and so is read-only; read it without an mmap flag to change it");
}

/// Tells the user of something that may be wrong. May throw; call it with no lock held.
inline void (*warn)(const std::string& message) = [](const std::string& message) {
    std::fprintf(stderr, "WARNING %s\n", message.c_str());
};

/// Runs `body`, and reports the core's complaints about its arguments as Faiss would.
template <class Body>
auto reporting(Body body) {
    try {
        return body();
    } catch (const std::logic_error& error) {
        fail(error.what());
    }
}

/// The turn at a gate, with its complaint as Faiss would report it.
inline rslm::Gate::Turn turn_at(const rslm::Gate& gate) {
    return reporting([&] { return rslm::Gate::Turn(gate); });
}

/// The turns at two gates, in an order that all threads agree on.
struct TwoTurns {
    TwoTurns(const rslm::Gate& a, const rslm::Gate& b)
        : first(turn_at(*std::min(&a, &b, std::less<>()))),
          second(turn_at(*std::max(&a, &b, std::less<>()))) {}

    rslm::Gate::Turn first, second;
};

/// Calls `body(begin, end)` on equal parts of [0, n), each at most `most` long and, where that allows, at
/// least `least`. An exception must not leave an OpenMP region: the first is thrown again outside it.
template <class Body>
void in_parts(size_t n, size_t least, size_t most, Body body) {
    if (n == 0) return;
    const size_t threads =
        n < 2 * least || omp_in_parallel() ? 1 : std::min<size_t>(omp_get_max_threads(), n / least);
    const size_t parts = std::min(n, rslm::round_up(rslm::ceil_div(n, most), threads));
    const auto run = [&](size_t part) {
        const auto bound = [&](size_t i) { return n / parts * i + std::min(i, n % parts); };
        reporting([&] { body(bound(part), bound(part + 1)); });
    };
    if (threads == 1) {
        for (size_t part = 0; part < parts; part++) run(part);
        return;
    }
    std::exception_ptr error;
    std::atomic<bool> failed{false};
#pragma omp parallel for schedule(dynamic)
    for (size_t part = 0; part < parts; part++) {
        if (failed) continue;
        try {
            run(part);
        } catch (...) {
            if (!failed.exchange(true)) error = std::current_exception();
        }
    }
    if (error) std::rethrow_exception(error);
}

/// Work is counted in the multiplications of a scan of centroids. This much takes a thread some 30 ms.
constexpr size_t kWorkBetweenChecks = size_t{1} << 30;
/// The work of coding one coordinate, and of reading one.
constexpr size_t kCodingWork = 512, kReadingWork = 16;

/// Throws after Ctrl-C or a faiss.TimeoutGuard; but not inside an OpenMP region, where that would abort.
inline void check_interrupt() {
    if (omp_get_level() == 0) faiss::InterruptCallback::check();
}

/// Calls `body(begin, end)` on spans of [0, n), for all threads to share, and may be interrupted between two.
/// `work` is that of one item. 0 makes one span of it all.
template <class Body>
void interruptibly(size_t n, size_t work, Body body) {
    const size_t each = work == 0 ? n : rslm::ceil_div(kWorkBetweenChecks, work);
    const size_t span = n <= each ? n : each * omp_get_max_threads();
    for (size_t begin = 0; begin < n; begin += span) {
        if (begin > 0) check_interrupt();
        body(begin, std::min(n, begin + span));
    }
}

/// As in_parts, and interruptibly.
template <class Body>
void in_long_parts(size_t n, size_t work, size_t least, size_t most, Body body) {
    interruptibly(n, work, [&](size_t first, size_t last) {
        in_parts(last - first, least, most,
                 [&](size_t begin, size_t end) { body(first + begin, first + end); });
    });
}

/// Calls `body(i, scratch)` for rows of `d` floats, on several threads if there is work enough for them.
/// `work` is that of one row, as in `interruptibly`.
template <class Body>
void for_each_row(size_t n, size_t d, Body body, size_t work) {
    const size_t least = rslm::ceil_div(8192, d);
    in_long_parts(n, work, least, 16 * least, [&](size_t begin, size_t end) {
        rslm::Scratch& scratch = rslm::thread_scratch(d);
        for (size_t i = begin; i < end; i++) body(i, scratch);
    });
}

/// The work of coding one vector.
inline size_t coding_work(const rslm::Codec& codec) {
    size_t per_coordinate = kCodingWork;
    for (size_t stage = 0; stage < 2; stage++) {
        const rslm::Axes* axes = codec.axes(stage);
        if (axes && axes->has_matrix()) per_coordinate += 4 * axes->count();
    }
    return per_coordinate * codec.d;
}

/// For work like coding each row.
template <class Body>
void for_each_row(size_t n, const rslm::Codec& codec, Body body) {
    for_each_row(n, codec.d, body, coding_work(codec));
}

inline void check_trained(const rslm::Codec& codec) {
    if (!codec.is_trained()) fail(codec.token + " is not trained: call train first");
}

inline void check_count(idx_t n) {
    if (n < 0) fail("the number of vectors cannot be negative");
}

/// As rslm::check_vectors.
inline void check_rows(idx_t n, size_t d, const float* x, const char* what = "the vectors") {
    check_count(n);
    const size_t least = rslm::ceil_div(1 << 18, d);
    interruptibly(n, kReadingWork * d, [&](size_t first, size_t last) {
        try {
            in_parts(last - first, least, 4 * least, [&](size_t begin, size_t end) {
                rslm::check_vectors(end - begin, d, x + (first + begin) * d, what);
            });
        } catch (const faiss::FaissException&) {
            // In one piece, to name the first row at fault.
            reporting([&] { rslm::check_vectors(last, d, x, what); });
        }
    });
}

/// Whether the metric is L2. Refuses all but that and inner product.
inline bool is_l2(faiss::MetricType metric) {
    if (metric != faiss::METRIC_L2 && metric != faiss::METRIC_INNER_PRODUCT) {
        fail("Rslm supports METRIC_L2 and METRIC_INNER_PRODUCT, not metric " + std::to_string(int(metric)));
    }
    return metric == faiss::METRIC_L2;
}

}  // namespace faiss_rslm
