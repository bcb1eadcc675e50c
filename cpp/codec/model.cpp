#include "codec/model.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "codec/stage_encoder.h"

namespace rslm {

Model::Model(std::shared_ptr<const Codec> codec, bool is_l2, size_t lists, const float* vectors,
             const float* scales)
    : codec_(std::move(codec)),
      l2(is_l2),
      nlist(lists),
      centroids(codec_->kernels, codec_->rotation, l2, nlist, vectors, codec_->warp()),
      scales_(nlist) {
    std::copy_n(scales, nlist, scales_.data());
    for (size_t list = 0; list < nlist; list++) {
        const float norm = std::sqrt(codec_->kernels.inner(codec_->d, centroid(list), centroid(list)));
        longest_anchor_ = std::max(longest_anchor_, norm * std::max(1.0f, scale(list)));
    }
    const Axes* axes = codec_->axes(0);
    if (!axes) return;
    axes_stride_ = round_up(axes->count(), 16);
    anchors_along_axes_.resize(nlist * axes_stride_ + padded(0));
    Scratch scratch;
    scratch.fit(codec_->d);
    for (size_t list = 0; list < nlist; list++)  // each one's padding is overwritten by the next
        codec_->project_anchor(rotated_centroid(list), scale(list), &anchors_along_axes_[list * axes_stride_],
                               scratch);
}

void Model::encode_batch(size_t count, const float* const* x, const size_t* lists, bool projected,
                         uint8_t* const* rows, Scratch& scratch) const {
    const Axes* axes = codec().axes(0);
    if (!axes) {
        for (size_t i = 0; i < count; i++) encode(x[i], lists[i], projected, rows[i], scratch);
        return;
    }
    const size_t d = codec().d;
    const auto set_anchor = [&](size_t list) {
        codec().kernels.combine(d, scale(list), rotated_centroid(list), 0, rotated_centroid(list),
                                scratch.approximation.data());
    };
    float *rotated[kMatrixBatch], *residuals[kMatrixBatch], *along_axes[kMatrixBatch], shares[kMatrixBatch];
    float* storage = scratch.batch.ensure(3 * kMatrixBatch * padded(d));
    for (size_t i = 0; i < count; i++) {
        for (float** vectors : {rotated, residuals, along_axes})
            vectors[i] = std::exchange(storage, storage + padded(d));
        codec().rotate(x[i], rotated[i], scratch);
        set_anchor(lists[i]);
        shares[i] = likely_residual(codec().kernels, d, projected, rotated[i], scratch.approximation.data(),
                                    residuals[i]);
    }
    axes->project_roughly(count, residuals, along_axes, scratch.axes);
    for (size_t i = 0; i < count; i++) {
        std::copy_n(rotated[i], d, scratch.target.data());
        set_anchor(lists[i]);
        codec().encode_rotated(projected, {anchor_along_axes(lists[i]), along_axes[i], shares[i]}, rows[i],
                               scratch);
        if (codec().stands_alone()) codec().encode_lone(x[i], rows[i] + codec().first().code_size, scratch);
    }
}

void Model::encode_first_stage(const float* rotated, size_t list, uint8_t* row, Scratch& scratch) const {
    const float* c = rotated_centroid(list);
    std::copy_n(rotated, codec().d, scratch.target.data());
    codec().kernels.combine(codec().d, scale(list), c, 0, c, scratch.approximation.data());
    codec().encode_stage(0, true, false, {anchor_along_axes(list)}, row, scratch);
}

void Model::check_list(int64_t list) const {
    if (list >= 0 && size_t(list) < nlist) return;
    throw std::invalid_argument("there is no list " + std::to_string(list) + " among " +
                                std::to_string(nlist));
}

bool Model::same_as(const Model& other) const {
    return this == &other || (codec().same_as(other.codec()) && centroids.same_as(other.centroids) &&
                              std::equal(scales_.data(), scales_.data() + nlist, other.scales_.data()));
}

void Model::penalties(const uint8_t* rows, size_t stride, size_t count, size_t list, float* out,
                      Scratch& scratch) const {
    const Kernels& kernels = codec().kernels;
    const Format& format = codec().first();
    const float* c = rotated_centroid(list);
    float* offset = scratch.residual.data();
    kernels.combine(format.d, 1, c, -1, centroids.origin(), offset);
    for (size_t i = 0; i < count; i++, rows += stride) {
        const CodeView code = format.view(rows, scratch.nibbles.data());
        if (format.banded) {
            out[i] = decoded_penalties(code, nullptr, list, scratch).first;
            continue;
        }
        const float weight = code.scales.residual_weight() * kGridUnit;
        out[i] = kernels.distance(format, code.nibbles, scratch.zeros.data(),
                                  code.scales.anchor_weight() * scale(list) - 1, c, weight) +
                 2 * weight * kernels.dot(format, code.nibbles, offset);
    }
}

Penalties Model::decoded_penalties(const CodeView& first, const uint8_t* second_row, size_t list,
                                   Scratch& scratch) const {
    const Kernels& kernels = codec().kernels;
    const size_t d = codec().d;
    const float* c = rotated_centroid(list);
    float *v = scratch.values.data(), *w = scratch.residual.data();
    float anchor_weight = scale(list);
    const auto add_stage = [&](size_t stage, const CodeView& code, const float* earlier) {
        codec().decode_stage(stage, code.nibbles, code.scales.anchor_weight(), earlier,
                             code.scales.residual_weight() * kGridUnit, v, scratch);
        anchor_weight *= code.scales.anchor_weight();
        kernels.combine(d, anchor_weight - 1, c, 1, v, w);
        const float squared = kernels.inner(d, w, w);
        kernels.combine(d, 1, c, -1, centroids.origin(), w);
        return squared + 2 * kernels.inner(d, w, v);
    };
    const float of_first = add_stage(0, first, scratch.zeros.data());
    if (!second_row) return {of_first, of_first};
    return {of_first, add_stage(1, codec().stages[1].view(second_row, scratch.second_nibbles.data()), v)};
}

}  // namespace rslm
