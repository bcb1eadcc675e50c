// Sorts scores without a branch that depends on them.
#pragma once

#include "format/buffer.h"
#include "kernels/kernels.h"

namespace rslm {

class Ranking {
public:
    /// As Kernels::rank, for any `n`. The result lasts until the next call.
    const uint32_t* order(const Kernels& kernels, const float* scores, size_t n);

private:
    Buffer<uint32_t> positions_;
    Buffer<uint64_t> keys_;
};

}  // namespace rslm
