// How the codes of one model lie in lists.
#pragma once

#include <memory>

#include "codec/model.h"
#include "storage/screen.h"

namespace rslm {

struct ListFormat {
    /// The model must outlive this. Copies of spilled vectors have only a first stage.
    explicit ListFormat(const Model& model, bool first_stage_only = false);

    const Codec& codec() const { return model.codec(); }
    /// What blocked lists hold.
    const BlockLayout& stored_layout() const { return screen ? screen->layout : layout; }
    /// What a blocked list keeps beside a row: zeros under inner product.
    Penalties penalties(const uint8_t* row, size_t list, Scratch& scratch) const;

    const Model& model;
    const size_t row_size;
    const size_t second_size;  ///< of the second stage in a row
    /// In a blocked list, the penalty of both stages follows the second if Model::expands says so.
    const size_t second_stride;
    /// Of whole first stages.
    const BlockLayout layout;
    /// Null unless lists hold their codes in screened form.
    const std::unique_ptr<const Screen> screen;
};

}  // namespace rslm
