// Vectors to codes and back, relative to an anchor: a scaled centroid, or any other approximation.
#pragma once

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "codec/axes.h"
#include "codec/warp.h"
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
    Buffer<float> along_axes, anchor_along_axes, expanded, batch, warped, centred;
    Buffer<uint32_t> nibbles, second_nibbles, screen, rest;
    Buffer<uint8_t> rows;
    AxesScratch axes;
};

/// This thread's working memory. Hold it only across code that calls nothing of the user's.
Scratch& thread_scratch(size_t d);

/// Dense products that the encoder of a B stage need not repeat. Either may be null.
struct KnownProjections {
    const float* anchor = nullptr;    ///< from Codec::project_anchor
    const float* residual = nullptr;  ///< Axes::project_roughly of `x - share * anchor`
    float share = 0;
};

/// One stage, or two, the second coding what the first left over. Both use the first one's rotation.
class Codec {
public:
    using StageAxes = std::array<std::shared_ptr<const Axes>, 2>;

    /// Throws std::invalid_argument for a wrong token or dimension. A B code is not yet trained.
    Codec(int64_t d, const std::string& token, const Kernels& kernels = active_kernels());

    /// The same token and warp with these axes. An R stage needs `mean`.
    Codec(const Codec& other, StageAxes axes, const std::vector<float>& mean = {});
    /// The same token, not yet trained, for the space of a warp, or for the plain one if that is null. The
    /// paper's codecs know no other.
    std::shared_ptr<const Codec> warped(std::shared_ptr<const Warp> by) const;
    const Warp* warp() const { return warp_.get(); }

    /// Whether any stage is a B code.
    bool needs_training() const { return first().banded || stages.back().banded; }
    /// Nothing may be encoded or decoded before.
    bool is_trained() const {
        return first().banded == bool(axes_[0]) && (two_stage() && stages[1].banded) == bool(axes_[1]);
    }
    /// Null for the paper's codes.
    const Axes* axes(size_t stage) const { return axes_[stage].get(); }
    /// The axes of each B stage, and any mean, as files hold them.
    const std::vector<uint8_t>& training() const { return training_; }
    /// The inverse. Throws std::invalid_argument.
    std::shared_ptr<const Codec> with_training(const uint8_t* bytes, size_t size) const;
    bool same_as(const Codec& other) const {
        return this == &other || (token == other.token && d == other.d && training_ == other.training_ &&
                                  Warp::same(warp(), other.warp()));
    }

    const Format& first() const { return stages[0]; }
    bool two_stage() const { return stages.size() == 2; }
    size_t second_size() const { return code_size - first().code_size; }
    /// Whether the second stage is an R code. The first then only nominates, and has no part in what a code
    /// means.
    bool stands_alone() const { return stages.back().lone; }
    /// What an R code is relative to, padded.
    const float* mean() const { return mean_.data(); }

    /// Into the space of the codes. `x` is `d` floats; `out` is padded.
    void rotate(const float* x, float* out, Scratch& scratch) const;
    /// The same for what is to be multiplied with codes.
    void rotate_query(const float* q, float* out, Scratch& scratch) const;

    /// Writes the R code of `x`.
    void encode_lone(const float* x, uint8_t* second_row, Scratch& scratch) const;
    /// Codes `x` against `scale * rotated_anchor`. `projected` picks the encoder of G stages.
    void encode(const float* x, const float* rotated_anchor, float scale, bool projected, uint8_t* row,
                Scratch& scratch, const KnownProjections& known = {}) const;
    /// The same, for `scratch.target` against `scratch.approximation`, both rotated. Leaves out an R stage.
    void encode_rotated(bool projected, const KnownProjections& known, uint8_t* row, Scratch& scratch) const;
    /// For a first stage that is a B code. Writes `padded(axes(0)->count())` floats.
    void project_anchor(const float* rotated_anchor, float scale, float* out, Scratch& scratch) const;
    /// Codes `scratch.target` against `scratch.approximation`, both rotated. Writes `row` unless it is null.
    /// With `advance`, the approximation becomes the stage's reconstruction.
    void encode_stage(size_t stage, bool projected, bool advance, const KnownProjections& known, uint8_t* row,
                      Scratch& scratch) const;

    /// The inverse. `anchor` is not rotated, and may be null for none.
    void decode(const uint8_t* row, const float* anchor, float scale, float* x, Scratch& scratch) const;

    /// Writes what the code adds to its anchor, rotated and padded, and returns the anchor's weight.
    float decode_rotated(const uint8_t* row, float* out, Scratch& scratch) const;

    /// `out = wb * base + wu * u`, with `u` for what one stage's nibbles stand for, rotated and in grid
    /// units.
    void decode_stage(size_t stage, Nibbles nibbles, float wb, const float* base, float wu, float* out,
                      Scratch& scratch) const;

    const std::string token;
    const std::vector<Format> stages;
    const size_t d;
    const size_t code_size;
    const Rotation rotation;
    const Kernels& kernels;

private:
    StageAxes axes_;
    std::shared_ptr<const Warp> warp_;
    Buffer<float> mean_, rotated_mean_;
    std::vector<uint8_t> training_;
};

}  // namespace rslm
