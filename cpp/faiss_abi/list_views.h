// Faiss's views of other inverted lists, named only to be recognized by typeid and seen through. The
// undefined members leave their type information to the library.
#pragma once

#include "faiss_abi/inverted_lists.h"

namespace faiss {

struct CappedInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    InvertedLists* il0;
    size_t maxsize;
};

struct StopWordsInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    const InvertedLists* il0;
    size_t maxsize;
};

struct MaskedInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    const InvertedLists *il0, *il1;
};

struct SliceInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    const InvertedLists* il;
    idx_t i0, i1;
};

struct HStackInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    std::vector<const InvertedLists*> ils;
};

struct VStackInvertedLists : InvertedLists {
    size_t list_size(size_t) const override;
    std::vector<const InvertedLists*> ils;
    std::vector<idx_t> cumsz;
};

}  // namespace faiss
