// A model with all that a search derives from it.
#pragma once

#include <functional>

#include "routing/coded_centroids.h"
#include "routing/flat_router.h"
#include "routing/nearest_lists.h"
#include "storage/list_format.h"

namespace rslm {

/// How vectors get their lists.
struct Assignment {
    bool by_distance = false;          ///< as NearestLists, and not as the router would choose
    std::shared_ptr<const Warp> warp;  ///< for that; may be null
};

/// Immutable, so that threads and lists may share it.
struct IndexModel : Model {
    using MakeRouter = std::function<std::unique_ptr<const Router>(const Centroids&)>;

    /// Without `make_router`, routing is flat.
    IndexModel(std::shared_ptr<const Codec> of, bool is_l2, size_t lists, const float* vectors,
               const float* scales, const MakeRouter& make_router = nullptr,
               const Assignment& assignment = {})
        : Model(std::move(of), is_l2, lists, vectors, scales),
          format(*this),
          copy_format(*this, true),
          router(make_router ? make_router(centroids) : std::make_unique<const FlatRouter>(centroids)),
          coded(codec().stands_alone() && !assignment.by_distance ? CodedCentroids::if_faithful(*this)
                                                                  : nullptr),
          by_distance(assignment.by_distance
                          ? std::make_unique<const NearestLists>(centroids, assignment.warp)
                          : nullptr) {}

    const ListFormat format, copy_format;
    const std::unique_ptr<const Router> router;
    /// These may be null.
    const std::unique_ptr<const CodedCentroids> coded;
    const std::unique_ptr<const NearestLists> by_distance;
};

}  // namespace rslm
