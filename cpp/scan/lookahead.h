// Overlaps the cache misses of items that lie all over memory.
#pragma once

#include <algorithm>

#include "kernels/kernels.h"

namespace rslm {

/// Calls `fetch(i)` for each of `count` items, some way ahead of their use.
template <class Fetch>
class Lookahead {
public:
    /// `bytes` is about what an item takes.
    Lookahead(size_t count, size_t bytes, Fetch fetch)
        : fetch_(fetch), count_(count), lead_(3 * kLeadBytes / 2 / (bytes + 64) + 2) {}

    /// Call this before each item is used, in order.
    void reach(size_t i) {
        for (const size_t end = std::min(count_, i + lead_); asked_ < end;) fetch_(asked_++);
    }

private:
    Fetch fetch_;
    size_t count_, lead_, asked_ = 0;
};

}  // namespace rslm
