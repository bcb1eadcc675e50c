// Routing by a scan of all centroids, with the results of a flat quantizer.
#pragma once

#include "routing/byte_centroids.h"

namespace rslm {

class FlatRouter final : public Router {
public:
    explicit FlatRouter(const Centroids& all) : Router(all), bytes_(all, all.count) {}

    /// More than one scan serves, if the centroids do not fit the cache.
    size_t batch_size() const override {
        return bytes_.bytes() <= 2 * kRunBytes ? kMaxScanQueries : RouterScratch::kMaxBatch;
    }
    void nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const override;

private:
    ByteCentroids bytes_;
};

}  // namespace rslm
