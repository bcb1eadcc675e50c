// A model with all that a search derives from it.
#pragma once

#include <functional>

#include "routing/flat_router.h"
#include "storage/list_format.h"

namespace rslm {

/// Immutable, so that threads and lists may share it.
struct IndexModel : Model {
    using MakeRouter = std::function<std::unique_ptr<const Router>(const Centroids&)>;

    /// Without `make_router`, routing is flat.
    IndexModel(std::shared_ptr<const Codec> codec, bool is_l2, size_t lists, const float* vectors,
               const float* scales, const MakeRouter& make_router = nullptr)
        : Model(std::move(codec), is_l2, lists, vectors, scales),
          format(*this),
          copy_format(*this, true),
          router(make_router ? make_router(centroids) : std::make_unique<const FlatRouter>(centroids)) {}

    const ListFormat format, copy_format;
    const std::unique_ptr<const Router> router;
};

}  // namespace rslm
