// Vectors to codes and back, relative to an anchor: a scaled centroid, or any other approximation.
#pragma once

#include <string>
#include <vector>

#include "format/buffer.h"
#include "format/tables.h"
#include "kernels/kernels.h"

namespace rslm {

/// Kernels count in the codebook's grid; this turns a residual weight into theirs.
constexpr float kGridUnit = 1.0f / tables::kGrid;

/// Throws std::invalid_argument, naming the first row that is not finite or whose norm is neither zero nor
/// from 1e-15 to 1e15. `what` names the array.
void check_vectors(size_t n, size_t d, const float* x, const char* what);

/// Working memory for one thread.
struct Scratch {
    /// Sizes the buffers for `d`, with zeros in their padding.
    void fit(size_t d);

    size_t d = 0;
    Buffer<float> rotation, target, residual, values, approximation, zeros;
    Buffer<uint32_t> nibbles, screen, rest;
    Buffer<uint8_t> rows;
};

/// This thread's working memory. Hold it only across code that calls nothing of the user's.
Scratch& thread_scratch(size_t d);

/// One stage, or two, the second coding what the first left over. Both use the first one's rotation.
class Codec {
public:
    /// Throws std::invalid_argument for a wrong token or dimension.
    Codec(int64_t d, const std::string& token, const Kernels& kernels = active_kernels());

    const Format& first() const { return stages[0]; }
    bool two_stage() const { return stages.size() == 2; }
    size_t second_size() const { return code_size - first().code_size; }

    /// `x` is `d` floats; `out` is padded.
    void rotate(const float* x, float* out, Scratch& scratch) const {
        kernels.rotate(rotation, x, out, scratch.rotation.data());
    }

    /// Codes `x` against `scale * rotated_anchor`. `projected` picks the encoder of G stages.
    void encode(const float* x, const float* rotated_anchor, float scale, bool projected, uint8_t* row,
                Scratch& scratch) const;

    /// The inverse. `anchor` is not rotated, and may be null for none.
    void decode(const uint8_t* row, const float* anchor, float scale, float* x, Scratch& scratch) const;

    /// Writes what the code adds to its anchor, rotated and padded, and returns the anchor's weight.
    float decode_rotated(const uint8_t* row, float* out, Scratch& scratch) const;

    /// The inner product of a query and a code, given that of the query and the anchor. `first_stage` skips
    /// stages that `anchor_score` includes already, and `row` starts at that stage.
    float inner_product(const float* rotated_query, float anchor_score, const uint8_t* row, Scratch& scratch,
                        size_t first_stage = 0) const;

    const std::string token;
    const std::vector<Format> stages;
    const size_t d;
    const size_t code_size;
    const Rotation rotation;
    const Kernels& kernels;
};

}  // namespace rslm
