// Moves many inverted lists at once to and from the bytes that a file has for them: list by list, the ids,
// then the codes, then zeros up to a multiple of 8 bytes.
#pragma once

#include "index/calls.h"

namespace faiss_rslm {

/// Writes `lists.nlist` sizes.
void get_list_sizes(const faiss::InvertedLists& lists, idx_t* sizes);

/// Writes `count` lists from number `first` on. Throws unless they have these `sizes`.
void pack_lists(const faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes,
                uint8_t* bytes);

/// The reverse, into our own lists in memory. `bytes` is aligned to 8.
void unpack_lists(faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes,
                  const uint8_t* bytes);

/// Does both with no bytes between, if `from` is in memory too and has the same model. Returns whether it
/// did.
bool copy_lists(const faiss::InvertedLists& from, faiss::InvertedLists& to);

}  // namespace faiss_rslm
