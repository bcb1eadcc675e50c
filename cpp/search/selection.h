// Puts ids to a search's filter: those of the candidates alone, or those of a whole list before it is
// scanned.
#pragma once

#include <functional>

#include "storage/lists.h"

namespace rslm {

/// Returns a bit for each of up to 32 ids, set if it may be among the results.
using Filter = std::function<uint32_t(const int64_t* ids, size_t count)>;

/// The words of BlockRun::allowed for a list of this size. Kernels read two at a time.
constexpr size_t bit_words(size_t size) {
    return ceil_div(size, kBlock) + 1;
}

/// Writes those for the first `size` vectors of a list. Returns how many pass.
size_t test_list(const Filter& filter, const Lists& lists, size_t list, size_t size, uint32_t* bits);
void prefetch_ids(const Lists& lists, size_t list);

class Selection {
public:
    /// Call for each new filter.
    void forget() { asked_ = passed_ = 0; }

    int64_t* id_buffer(size_t count) { return ids_.ensure(count); }
    /// A bit for each id. They last until the next call.
    const uint32_t* test(const Filter& filter, const int64_t* ids, size_t count);
    /// BlockRun::allowed for the first `size` vectors of a list.
    const uint32_t* test_list(const Filter& filter, const Lists& lists, size_t list, size_t size);

    /// Whether that is less work than testing the candidates of `queries` that each want `k` results and have
    /// scanned `seen` vectors. It is when few ids pass, as thresholds then stay low for long.
    bool pays_to_test_all(size_t queries, size_t k, size_t seen) const;

private:
    size_t asked_ = 0, passed_ = 0;
    Buffer<int64_t> ids_;
    Buffer<uint32_t> bits_, list_bits_;
};

}  // namespace rslm
