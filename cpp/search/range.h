// All vectors of a query's lists that pass a score.
#pragma once

#include "search/searcher.h"

namespace rslm {

/// Distances, in Faiss's manner, and labels.
using Hits = std::vector<std::pair<float, int64_t>>;

/// For one of the searcher's queries, in its `request.nprobe` lists `keys`. Stops after `patience` lists in a
/// row without a hit, unless that is 0.
Hits search_range(Searcher& searcher, size_t query, bool l2, const Lists& lists, const Request& request,
                  const int64_t* keys, float radius, size_t patience, Tally& tally);

}  // namespace rslm
