#include "search/model.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "kernels/dither.h"

namespace rslm {

Model::Model(std::shared_ptr<const Codec> codec, bool is_l2, size_t lists, const float* centroids,
             const float* scales)
    : l2(is_l2),
      nlist(lists),
      layout(code_layout(codec->first(), codec->kernels, l2)),
      screen(Screen::suits(codec->first(), nlist == 1 && std::all_of(centroids, centroids + codec->d,
                                                                     [](float x) { return x == 0; }))
                 ? std::make_unique<Screen>(*codec, l2)
                 : nullptr),
      origin(padded(codec->d)),
      coarse_layout(byte_layout(codec->d, l2)),
      codec_(std::move(codec)),
      stride_(round_up(codec_->d, 16)),
      centroids_(nlist * stride_ + padded(0)),
      rotated_(nlist * stride_ + padded(0)),
      scales_(nlist) {
    const size_t d = codec_->d;
    Scratch scratch;
    scratch.fit(d);
    std::vector<double> sum(d);
    std::copy_n(scales, nlist, scales_.data());
    for (size_t list = 0; list < nlist; list++) {
        std::copy_n(centroids + list * d, d, &centroids_[list * stride_]);
        // The padding that this writes runs into the next centroid, which is written later.
        codec_->rotate(centroid(list), &rotated_[list * stride_], scratch);
        for (size_t i = 0; i < d; i++) sum[i] += rotated_centroid(list)[i];
    }
    for (size_t i = 0; i < d; i++) origin[i] = float(sum[i] / double(nlist));
    quantize_centroids(scratch);
}

void Model::quantize_centroids(Scratch& scratch) {
    const Kernels& kernels = codec().kernels;
    const size_t d = codec().d;
    coarse_blocks.resize(ceil_div(nlist, kBlock) * coarse_layout.bytes);
    Buffer<uint32_t> words(coarse_layout.units);
    auto* bytes = reinterpret_cast<uint8_t*>(words.data());
    float* offset = scratch.residual.data();
    for (size_t list = 0; list < nlist; list++) {
        kernels.combine(d, 1, rotated_centroid(list), -1, origin.data(), offset);
        // A 126th, so that the peak still fits a byte after the step is rounded.
        const Scales step{std::max<uint16_t>(1, UE7M9::encode(kernels.peak(d, offset) / 126))};
        const float gain = 1 / step.residual_weight();
        int64_t squared_bytes = 0;
        for (size_t i = 0; i < 4 * words.size(); i++) {
            bytes[i] =
                uint8_t(offset[i] * gain + 128.5f + kDither.values[(7 * i + list + 1) % kDitherPeriod]);
            squared_bytes += (bytes[i] - 128) * (bytes[i] - 128);
        }
        const float squared = kernels.inner(d, offset, offset);
        write_slot(coarse_layout, coarse_blocks.data(), list, words.data(), step, squared);
        longest_bytes = std::max(longest_bytes, std::sqrt(float(squared_bytes)));
        longest_offset = std::max(longest_offset, std::sqrt(squared));
        longest_centroid =
            std::max(longest_centroid, std::sqrt(kernels.inner(d, centroid(list), centroid(list))));
    }
}

void Model::check_list(int64_t list) const {
    if (list >= 0 && size_t(list) < nlist) return;
    throw std::invalid_argument("there is no list " + std::to_string(list) + " among " +
                                std::to_string(nlist));
}

bool Model::same_as(const Model& other) const {
    const auto equal = [](const Buffer<float>& a, const Buffer<float>& b) {
        return std::equal(a.data(), a.data() + a.size(), b.data(), b.data() + b.size());
    };
    return this == &other ||
           (codec().token == other.codec().token && codec().d == other.codec().d && l2 == other.l2 &&
            equal(scales_, other.scales_) && equal(centroids_, other.centroids_));
}

void Model::penalties(const uint8_t* rows, size_t count, size_t list, float* out, Scratch& scratch) const {
    const Kernels& kernels = codec().kernels;
    const Format& format = codec().first();
    const float* c = rotated_centroid(list);
    float* offset = scratch.residual.data();
    kernels.combine(format.d, 1, c, -1, origin.data(), offset);
    for (size_t i = 0; i < count; i++, rows += codec().code_size) {
        const auto [nibbles, scales] = format.view(rows, scratch.nibbles.data());
        const float weight = scales.residual_weight() * kGridUnit;
        out[i] = kernels.distance(format, nibbles, scratch.zeros.data(),
                                  scales.anchor_weight() * scale(list) - 1, c, weight) +
                 2 * weight * kernels.dot(format, nibbles, offset);
    }
}

}  // namespace rslm
