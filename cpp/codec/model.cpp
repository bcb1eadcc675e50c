#include "codec/model.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {

Model::Model(std::shared_ptr<const Codec> codec, bool is_l2, size_t lists, const float* vectors,
             const float* scales)
    : codec_(std::move(codec)),
      l2(is_l2),
      nlist(lists),
      centroids(codec_->kernels, codec_->rotation, l2, nlist, vectors),
      scales_(nlist) {
    std::copy_n(scales, nlist, scales_.data());
}

void Model::check_list(int64_t list) const {
    if (list >= 0 && size_t(list) < nlist) return;
    throw std::invalid_argument("there is no list " + std::to_string(list) + " among " +
                                std::to_string(nlist));
}

bool Model::same_as(const Model& other) const {
    return this == &other || (codec().token == other.codec().token && centroids.same_as(other.centroids) &&
                              std::equal(scales_.data(), scales_.data() + nlist, other.scales_.data()));
}

void Model::penalties(const uint8_t* rows, size_t count, size_t list, float* out, Scratch& scratch) const {
    const Kernels& kernels = codec().kernels;
    const Format& format = codec().first();
    const float* c = rotated_centroid(list);
    float* offset = scratch.residual.data();
    kernels.combine(format.d, 1, c, -1, centroids.origin(), offset);
    for (size_t i = 0; i < count; i++, rows += codec().code_size) {
        const auto [nibbles, scales] = format.view(rows, scratch.nibbles.data());
        const float weight = scales.residual_weight() * kGridUnit;
        out[i] = kernels.distance(format, nibbles, scratch.zeros.data(),
                                  scales.anchor_weight() * scale(list) - 1, c, weight) +
                 2 * weight * kernels.dot(format, nibbles, offset);
    }
}

}  // namespace rslm
