// Everything that gives a stored code its meaning: the codec, the metric and the lists' anchors.
#pragma once

#include <memory>

#include "codec/centroids.h"
#include "codec/codec.h"

namespace rslm {

struct Penalties {
    float first, whole;
};

/// Immutable, so that threads and lists may share it. A flat index is one list, whose centroid is zero
/// or, for a B code, the mean.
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
    void prefetch_scale(size_t list) const { prefetch_line(&scales_[list]); }
    /// The largest norm of a centroid or an anchor.
    float longest_anchor() const { return longest_anchor_; }
    /// Throws std::invalid_argument unless there is such a list.
    void check_list(int64_t list) const;
    /// Whether codes mean the same under both.
    bool same_as(const Model& other) const;

    void encode(const float* x, size_t list, bool projected, uint8_t* row, Scratch& scratch) const {
        codec().encode(x, rotated_centroid(list), scale(list), projected, row, scratch,
                       {anchor_along_axes(list)});
    }
    /// The same for up to kMatrixBatch vectors, which share the dense product of a B code.
    void encode_batch(size_t count, const float* const* x, const size_t* lists, bool projected,
                      uint8_t* const* rows, Scratch& scratch) const;
    /// Of a vector that is rotated already.
    void encode_first_stage(const float* rotated, size_t list, uint8_t* row, Scratch& scratch) const;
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
    void penalties(const uint8_t* rows, size_t stride, size_t count, size_t list, float* out,
                   Scratch& scratch) const;
    /// The same for one code, and also for both of its stages together unless `second_row` is null.
    Penalties decoded_penalties(const CodeView& first, const uint8_t* second_row, size_t list,
                                Scratch& scratch) const;
    /// Whether the distance to this many stages is worked out from those terms too. It is where one is a B
    /// code, which takes a dense product to decode.
    bool expands(size_t stages) const {
        return l2 && !(stages == 2 && codec().stands_alone()) &&
               (codec().first().banded || (stages == 2 && codec().needs_training()));
    }

    const bool l2;
    const size_t nlist;
    const Centroids centroids;

private:
    const float* anchor_along_axes(size_t list) const {
        return axes_stride_ ? &anchors_along_axes_[list * axes_stride_] : nullptr;
    }

    Buffer<float> scales_, anchors_along_axes_;
    size_t axes_stride_ = 0;
    float longest_anchor_ = 0;
};

}  // namespace rslm
