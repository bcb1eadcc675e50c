// The plan of the block Hadamard rotation. The kernels carry it out.
#pragma once

#include <cstdint>

#include "format/buffer.h"
#include "format/format.h"

namespace rslm {

/// One pass flips signs, then transforms each whole block and, if coordinates are left over, one more
/// block that ends at `d`. Between two passes, coordinates are shuffled and dealt out across blocks.
struct Rotation {
    /// The rotation of a codec's first stage.
    explicit Rotation(const Format& format);
    Rotation(size_t d, bool two_passes);

    size_t d;
    size_t block;  ///< the largest power of two that is at most 128 and at most d
    float gain;    ///< 1 / sqrt(block)
    bool two_passes;
    const float* signs[2];   ///< for each pass
    const uint16_t* source;  ///< the second pass takes its coordinate i from source[i]
    const uint16_t* target;  ///< the inverse

private:
    Buffer<float> sign_storage_;
    Buffer<uint16_t> source_storage_;
};

}  // namespace rslm
