// What every entry point needs: Faiss's errors, and loops on Faiss's threads.
#pragma once

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <stdexcept>
#include <string>

#include "faiss_abi/faiss.h"
#include "search/index_model.h"
#include "storage/lists.h"

namespace faiss_rslm {

using faiss::idx_t;

[[noreturn]] inline void fail(const std::string& message) {
    throw faiss::FaissException(message);
}

[[noreturn]] inline void refuse_change() {
    fail("this index is mapped from a file and so is read-only; read it without an mmap flag to change it");
}

/// Runs `body`, and reports the core's complaints about its arguments as Faiss would.
template <class Body>
auto reporting(Body body) {
    try {
        return body();
    } catch (const std::logic_error& error) {
        fail(error.what());
    }
}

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

/// Calls `body(i, scratch)` for rows of `d` floats, on several threads if there is work enough for them.
template <class Body>
void for_each_row(size_t n, size_t d, Body body) {
    const size_t least = rslm::ceil_div(8192, d);
    in_parts(n, least, 16 * least, [&](size_t begin, size_t end) {
        rslm::Scratch& scratch = rslm::thread_scratch(d);
        for (size_t i = begin; i < end; i++) body(i, scratch);
    });
}

inline void check_count(idx_t n) {
    if (n < 0) fail("the number of vectors cannot be negative");
}

/// As rslm::check_vectors.
inline void check_rows(idx_t n, size_t d, const float* x, const char* what = "the vectors") {
    check_count(n);
    try {
        const size_t least = rslm::ceil_div(1 << 18, d);
        in_parts(n, least, 4 * least,
                 [&](size_t begin, size_t end) { rslm::check_vectors(end - begin, d, x + begin * d, what); });
    } catch (const faiss::FaissException&) {
        reporting(
            [&] { rslm::check_vectors(n, d, x, what); });  // in one piece, to name the first row at fault
    }
}

/// Whether the metric is L2. Refuses all but that and inner product.
inline bool is_l2(faiss::MetricType metric) {
    if (metric != faiss::METRIC_L2 && metric != faiss::METRIC_INNER_PRODUCT) {
        fail("Rslm supports METRIC_L2 and METRIC_INNER_PRODUCT, not metric " + std::to_string(int(metric)));
    }
    return metric == faiss::METRIC_L2;
}

}  // namespace faiss_rslm
