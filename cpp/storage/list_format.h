// How the codes of one model lie in lists.
#pragma once

#include <memory>

#include "codec/model.h"
#include "storage/screen.h"

namespace rslm {

struct ListFormat {
    /// The model must outlive this.
    explicit ListFormat(const Model& model);

    const Codec& codec() const { return model.codec(); }
    /// What blocked lists hold.
    const BlockLayout& stored_layout() const { return screen ? screen->layout : layout; }

    const Model& model;
    /// Of whole first stages.
    const BlockLayout layout;
    /// Null unless lists hold their codes in screened form.
    const std::unique_ptr<const Screen> screen;
};

}  // namespace rslm
