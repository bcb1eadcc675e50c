// Everything that gives a stored code its meaning: the codec, the metric and the lists' anchors.
#pragma once

#include <memory>

#include "codec/centroids.h"
#include "codec/codec.h"

namespace rslm {

/// Immutable, so that threads and lists may share it. A flat index is one list with a centroid of zero.
class Model {
    std::shared_ptr<const Codec> codec_;

public:
    /// `centroids` is `nlist * d` floats. A list's anchor is its centroid times its scale.
    Model(std::shared_ptr<const Codec> codec, bool l2, size_t nlist, const float* centroids,
          const float* scales);

    const Codec& codec() const { return *codec_; }
    const float* centroid(size_t list) const { return centroids.plain(list); }
    const float* rotated_centroid(size_t list) const { return centroids.rotated(list); }
    float scale(size_t list) const { return scales_[list]; }
    /// Throws std::invalid_argument unless there is such a list.
    void check_list(int64_t list) const;
    /// Whether codes mean the same under both.
    bool same_as(const Model& other) const;

    void encode(const float* x, size_t list, bool projected, uint8_t* row, Scratch& scratch) const {
        codec().encode(x, rotated_centroid(list), scale(list), projected, row, scratch);
    }
    void decode(const uint8_t* row, size_t list, float* x, Scratch& scratch) const {
        codec().decode(row, centroid(list), scale(list), x, scratch);
    }

    /// The terms of an L2 distance that depend on the code alone. With `c` for the centroid, `o` for the
    /// origin and `w = (anchor weight * scale - 1) * c + r * u` for the first stage's offset from the
    /// centroid,
    ///
    ///     |q - c - w|^2 = |q - c|^2 - 2 (anchor weight * scale - 1) <q - c, c> - 2 r <q - o, u> + penalty,
    ///     penalty = |w|^2 + 2 r <c - o, u>,
    ///
    /// so that one table of `q - o` serves every list.
    void penalties(const uint8_t* rows, size_t count, size_t list, float* out, Scratch& scratch) const;

    const bool l2;
    const size_t nlist;
    const Centroids centroids;

private:
    Buffer<float> scales_;
};

}  // namespace rslm
