#include "routing/flat_router.h"

#include <algorithm>

namespace rslm {

void FlatRouter::nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const {
    const size_t nlist = centroids.count, stride = round_up(padded(centroids.d), 64);
    scratch.fit(centroids.d);
    int8_t* entries = scratch.entries.ensure(n * stride);
    QueryTable tables[RouterScratch::kMaxBatch];
    QueryScan scans[RouterScratch::kMaxBatch];
    for (size_t i = 0; i < n; i++) {
        scratch.nominees[i].reset(centroids.kernels, count, count == 1 ? 32 : 3 * count + 128);
        scans[i] = bytes_.prepare(vectors[i], tables[i], entries + i * stride, scratch.nominees[i], scratch);
    }
    const bool cached = batch_size() == kMaxScanQueries;
    const size_t step = cached ? nlist : vectors_in(kRunBytes, bytes_.layout);
    for (size_t at = 0; at < nlist; at += step) {
        const uint8_t* next = cached ? nullptr : bytes_.block_of(at + step < nlist ? at + step : at);
        for (size_t i = 0; i < n; i += kMaxScanQueries, next = nullptr)
            bytes_.scan(at, std::min(step, nlist - at), next, scans + i, std::min(kMaxScanQueries, n - i));
    }
    for (size_t i = 0; i < n; i++) scratch.nominees[i].tighten();
}

}  // namespace rslm
