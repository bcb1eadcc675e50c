// What a B code learns: its axes, and how finely each is coded.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "kernels/kernels.h"

namespace rslm {

/// Working memory for Axes.
struct AxesScratch {
    void fit(size_t d);

    Buffer<float> residual, projected, scaled;
    Buffer<int32_t> digits;
    Buffer<uint32_t> nibbles;
    Buffer<uint8_t> indices;
};

/// Immutable. The axes are rows of bytes in the rotated space, each taken at unit length. They are orthogonal
/// only to within that rounding, and a code means exactly `Mᵀu` for the matrix `M` that they form. A code
/// with a byte for every coordinate has no matrix: its axes are the rotated coordinates.
///
/// Vectors along the axes are `padded(count())` floats, and others `padded(d)`.
class Axes {
public:
    using Groups = std::array<uint32_t, kBands>;
    using Gains = std::array<float, kBands>;

    /// `rows` is `matrix_rows(format, groups) * d` bytes. Throws std::invalid_argument if the parts do not
    /// make a code of this format.
    Axes(const Format& format, const Kernels& kernels, const Groups& groups, const Gains& gains,
         const int8_t* rows);
    Axes(const Axes&) = delete;
    /// Throws std::invalid_argument unless the groups fill a code of this format.
    static size_t matrix_rows(const Format& format, const Groups& groups);

    /// Reads what `save` appended, and moves `at` past it. Throws std::invalid_argument.
    static std::shared_ptr<const Axes> load(const Format& format, const Kernels& kernels, const uint8_t*& at,
                                            const uint8_t* end);
    void save(std::vector<uint8_t>& out) const;

    size_t count() const { return count_; }
    bool has_matrix() const { return forward_.rows > 0; }

    /// Exact. `Mx`, to float accuracy.
    void project(const float* x, float* out, AxesScratch& scratch) const;
    /// Exact. The same to 16 bits, which is enough to choose a code, for up to kMatrixBatch vectors.
    void project_roughly(size_t count, const float* const* x, float* const* out, AxesScratch& scratch) const;
    void project_roughly(const float* x, float* out, AxesScratch& scratch) const {
        project_roughly(1, &x, &out, scratch);
    }
    /// Exact. The same to 6 bits, which is enough for a query whose scores only nominate.
    void project_coarsely(const float* x, float* out, AxesScratch& scratch) const;
    /// Exact. `Mᵀu`.
    void expand(const float* u, float* out, AxesScratch& scratch) const;
    /// Exact. The nibbles for a vector along the axes, of any length, and their `values`.
    void quantize(const float* z, uint32_t* nibbles, float* u, AxesScratch& scratch) const;
    /// Exact. What they stand for, along the axes, in grid units.
    void values(Nibbles nibbles, float* u, AxesScratch& scratch) const;
    /// For each nibble, 16 floats: what each of its values adds to `<q, u>`, for `q` along the axes.
    void products(const float* q, float* out) const;
    /// `<q, u>`, without a matrix, for nibbles that lie in a row.
    float dot_bytes(const uint8_t* bytes, const QueryDigits& q) const {
        return kernels_.dot_bytes(count_, bytes, q) * (kByteStep * bands_[0].gain);
    }

private:
    /// `out` holds the products with the rows of bytes, if there are any.
    void finish_projection(const float* x, float* out) const;
    /// Of `gain * z`, in grid units, with their values.
    void nearest_nibbles(const float* z, float gain, uint32_t* nibbles, float* u, AxesScratch& scratch) const;
    /// Where a band begins, among the indices of all groups.
    size_t first_index(const Band& band) const {
        return band.width.codebook ? band.first_nibble - bands_[0].groups : 0;
    }

    const Kernels& kernels_;
    size_t d_, count_ = 0, bytes_;
    std::array<Band, kBands> bands_;
    Buffer<int8_t> forward_entries_, backward_entries_;
    Buffer<int32_t> forward_sums_, backward_sums_;
    ByteMatrix forward_{}, backward_{};
    Buffer<float> inverse_lengths_;
};

}  // namespace rslm
