#include "codec/stage_query.h"

namespace rslm {

void StageQuery::set(const Codec& codec, size_t stage, const float* rotated, Scratch& scratch) {
    kernels_ = &codec.kernels;
    format_ = &codec.stages[stage];
    axes_ = codec.axes(stage);
    rotated_ = rotated;
    products_ = nullptr;
    if (!axes_) return;
    if (stage > 0 && !axes_->has_matrix()) {
        digits_.digits = reinterpret_cast<int8_t*>(storage_.ensure(format_->d + 192));
        return kernels_->query_digits(format_->d, rotated, digits_);
    }
    float* products = storage_.ensure(16 * format_->groups);
    final_ = codec.stands_alone();
    final_ ? axes_->project_coarsely(rotated, scratch.axes.projected.data(), scratch.axes)
           : axes_->project(rotated, scratch.axes.projected.data(), scratch.axes);
    axes_->products(scratch.axes.projected.data(), products);
    products_ = products;
}

void StageQuery::make_table(QueryTable& table) const {
    if (axes_) return kernels_->round_products(*format_, products_, final_, table);
    kernels_->code_table(*format_, rotated_, table);
}

// In the order of Kernels::sum_products, so that both give the same bits.
float StageQuery::sum_products(Nibbles nibbles) const {
    const size_t bytes = format_->index_bytes, apart = nibbles.byte_stride;
    const float* products = products_;
    const uint8_t* word = nibbles.data;
    float sums[4] = {};
    const auto add = [&](size_t i) {
        const unsigned byte = word[i * apart];
        sums[i] += products[32 * i + (byte & 15)] + products[32 * i + 16 + (byte >> 4)];
    };
    for (size_t w = 0; w < bytes / 4; w++, word += nibbles.stride, products += 128) {
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; i++) add(i);
    }
#pragma GCC unroll 3
    for (size_t i = 0; i < 3; i++) {
        if (i < bytes % 4) add(i);
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace rslm
