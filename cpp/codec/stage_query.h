// A query's inner products with the codes of one stage, none of which is decoded.
#pragma once

#include <cmath>

#include "codec/codec.h"

namespace rslm {

class StageQuery {
public:
    /// `rotated` must stay as it is while this is in use.
    void set(const Codec& codec, size_t stage, const float* rotated, Scratch& scratch);

    /// With what the nibbles stand for, in grid units.
    float dot(Nibbles nibbles) const {
        if (!axes_) return kernels_->dot(*format_, nibbles, rotated_);
        return products_ ? sum_products(nibbles) : axes_->dot_bytes(nibbles.data, digits_);
    }
    /// The inner product with what the code adds to its anchor.
    float residual_product(const CodeView& code) const {
        return code.scales.residual_weight() * kGridUnit *
               (std::isnan(code.dot) ? dot(code.nibbles) : code.dot);
    }
    /// Fills in CodeView::dot for first stages of a B code that are laid out alike. That is several
    /// times quicker than one by one.
    void fill_dots(CodeView* codes, size_t count) const {
        kernels_->sum_products(*format_, products_, codes, count);
    }
    /// Takes the memory of one that is done with it.
    void reuse(StageQuery& done) { std::swap(storage_, done.storage_); }
    /// For a scan of a first stage. `table.entries` takes Kernels::table_bytes.
    void make_table(QueryTable& table) const;

private:
    float sum_products(Nibbles nibbles) const;

    const Kernels* kernels_ = nullptr;
    const Format* format_ = nullptr;
    const Axes* axes_ = nullptr;
    const float* rotated_ = nullptr;
    const float* products_ = nullptr;  ///< Axes::products, except for a second stage of plain bytes
    QueryDigits digits_{};             ///< for that
    bool final_ = false;               ///< as in Kernels::round_products
    Buffer<float> storage_;
};

}  // namespace rslm
