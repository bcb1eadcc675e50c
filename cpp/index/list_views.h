// Sees through Faiss's views of inverted lists, to the lists that hold the vectors.
#pragma once

#include <functional>

#include "index/calls.h"

namespace faiss_rslm {

/// What lies behind any number of CappedInvertedLists, the one view that can be written to. A cap hides the
/// end of a list from `list_size` but not from `resize`, so no change may go by the view's sizes.
faiss::InvertedLists& uncapped(faiss::InvertedLists& lists);

/// Calls `visit` for each list that is no view's, is not empty, and supplies list `list` of `lists`.
void for_each_source(const faiss::InvertedLists& lists, size_t list,
                     const std::function<void(const faiss::InvertedLists& source, size_t list)>& visit);

}  // namespace faiss_rslm
