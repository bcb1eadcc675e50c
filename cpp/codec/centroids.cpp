#include "codec/centroids.h"

#include <algorithm>
#include <vector>

namespace rslm {

Centroids::Centroids(const Kernels& level, const Rotation& plan, bool is_l2, size_t lists,
                     const float* vectors, const Warp* by)
    : kernels(level),
      rotation(plan),
      warp(by),
      d(plan.d),
      l2(is_l2),
      count(lists),
      stride_(round_up(d, 16)),
      plain_(count * stride_ + padded(0)),
      rotated_(count * stride_ + padded(0)),
      origin_(padded(d)) {
    Buffer<float> scratch(padded(d)), warped(padded(d));
    std::vector<double> sum(d);
    for (size_t list = 0; list < count; list++) {
        std::copy_n(vectors + list * d, d, &plain_[list * stride_]);
        std::copy_n(plain(list), d, warped.data());
        if (warp) warp->stretch(warped.data());
        // The padding that this writes runs into the next centroid, which is written later.
        kernels.rotate(rotation, warped.data(), &rotated_[list * stride_], scratch.data());
        for (size_t i = 0; i < d; i++) sum[i] += rotated(list)[i];
    }
    for (size_t i = 0; i < d; i++) origin_[i] = float(sum[i] / double(count));
}

bool Centroids::same_as(const Centroids& other) const {
    return d == other.d && l2 == other.l2 && count == other.count &&
           std::equal(plain(0), plain(count), other.plain(0));
}

}  // namespace rslm
