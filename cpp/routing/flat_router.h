// Routing by a scan of all centroids, with the results of a flat quantizer.
#pragma once

#include "routing/rounded_centroids.h"

namespace rslm {

class FlatRouter final : public Router {
public:
    explicit FlatRouter(const Centroids& all) : Router(all), rounded_(all, all.count) {}

    /// More than one scan serves, if the centroids do not fit the cache.
    size_t batch_size() const override {
        return rounded_.cached() ? kMaxScanQueries : RouterScratch::kMaxBatch;
    }
    void nominate(const RoutedVector* vectors, size_t n, size_t count,
                  RouterScratch& scratch) const override {
        rounded_.nominate(vectors, n, count, scratch);
    }

private:
    RoundedCentroids rounded_;
};

}  // namespace rslm
