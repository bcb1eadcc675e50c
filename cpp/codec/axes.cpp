#include "codec/axes.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <stdexcept>

namespace rslm {
namespace {

// Keeps the gains' products with any scale and entry inside the range of float.
constexpr float kLeastGain = 1e-4f, kMostGain = 1e4f;

// Gains closer than this give much the same code.
constexpr float kDistinctGains = 1.1f;

void require(bool holds, const char* fault) {
    if (!holds) throw std::invalid_argument(std::string("the trained axes ") + fault);
}

/// Calls `body(row, column, place)` for each entry, with its place in the layout.
template <class Body>
void for_each_entry(const MatrixShape& shape, const ByteMatrix& matrix, Body body) {
    const size_t step_bytes = shape.rows * shape.columns;
    for (size_t row = 0; row < matrix.rows; row++) {
        const size_t first = row / shape.rows * matrix.steps * step_bytes + row % shape.rows * shape.columns;
        for (size_t column = 0, part = 0; column < matrix.columns; part++) {
            for (size_t step = 0; step < matrix.steps && column < matrix.columns; step++)
                body(row, column++, first + step * step_bytes + part);
        }
    }
}

/// `entry(row, column)` as the kernels read it.
template <class Entry>
ByteMatrix lay_out(const MatrixShape& shape, size_t rows, size_t columns, Entry entry,
                   Buffer<int8_t>& entries, Buffer<int32_t>& row_sums) {
    entries.resize(round_up(rows, shape.rows) * round_up(columns, shape.columns));
    row_sums.resize(round_up(rows, shape.rows));
    ByteMatrix matrix{entries.data(), row_sums.data(), rows, columns, ceil_div(columns, shape.columns), 0};
    std::vector<int32_t> weights(rows, 0);
    for_each_entry(shape, matrix, [&](size_t row, size_t column, size_t place) {
        const int8_t value = entries[place] = entry(row, column);
        row_sums[row] += value;
        weights[row] += std::abs(value);
    });
    const int32_t heaviest = std::max(1, *std::max_element(weights.begin(), weights.end()));
    matrix.largest_digit = float(std::min<int32_t>(INT16_MAX, INT32_MAX / heaviest));
    return matrix;
}

void zero_padding(size_t count, float* x) {
    std::fill(x + count, x + padded(count), 0.0f);
}

}  // namespace

void AxesScratch::fit(size_t d) {
    residual = Buffer<float>(padded(d));
    projected = Buffer<float>(padded(d));
    scaled = Buffer<float>(padded(d));
    digits = Buffer<int32_t>(2 * padded(d) + 64);
    nibbles = Buffer<uint32_t>(padded(d) / 4);
    indices = Buffer<uint8_t>(padded(d));
}

size_t Axes::matrix_rows(const Format& format, const Groups& groups) {
    size_t axes = 0, nibbles = 0;
    for (size_t b = 0; b < kBands; b++) {
        axes += groups[b] * kWidths[b].axes;
        nibbles += groups[b] * kWidths[b].nibbles;
    }
    require(axes <= format.d && nibbles == format.groups, "do not fill a code of this size");
    return groups[0] == format.d ? 0 : axes;
}

Axes::Axes(const Format& format, const Kernels& kernels, const Groups& groups, const Gains& gains,
           const int8_t* rows)
    : kernels_(kernels), d_(format.d), bytes_(format.index_bytes) {
    const size_t stored = matrix_rows(format, groups);
    for (size_t b = 0, nibble = 0; b < kBands; b++) {
        require(gains[b] >= kLeastGain && gains[b] <= kMostGain, "have a gain out of range");
        bands_[b] = {kWidths[b], groups[b], count_, nibble, gains[b]};
        count_ += groups[b] * kWidths[b].axes;
        nibble += groups[b] * kWidths[b].nibbles;
    }
    if (stored == 0) return;
    inverse_lengths_.resize(padded(count_));
    for (size_t axis = 0; axis < count_; axis++) {
        int64_t squared = 0;
        for (size_t i = 0; i < d_; i++) squared += rows[axis * d_ + i] * rows[axis * d_ + i];
        require(squared > 0, "have a row of zeros");
        inverse_lengths_[axis] = float(1 / std::sqrt(double(squared)));
    }
    forward_ = lay_out(
        kernels.matrix_shape, count_, d_, [&](size_t axis, size_t i) { return rows[axis * d_ + i]; },
        forward_entries_, forward_sums_);
    backward_ = lay_out(
        kernels.matrix_shape, d_, count_, [&](size_t i, size_t axis) { return rows[axis * d_ + i]; },
        backward_entries_, backward_sums_);
}

std::shared_ptr<const Axes> Axes::load(const Format& format, const Kernels& kernels, const uint8_t*& at,
                                       const uint8_t* end) {
    const auto take = [&](size_t size) {
        require(size <= size_t(end - at), "are cut off");
        return std::exchange(at, at + size);
    };
    Groups groups;
    Gains gains;
    std::memcpy(groups.data(), take(sizeof groups), sizeof groups);
    std::memcpy(gains.data(), take(sizeof gains), sizeof gains);
    const auto* rows = reinterpret_cast<const int8_t*>(take(matrix_rows(format, groups) * format.d));
    return std::make_shared<const Axes>(format, kernels, groups, gains, rows);
}

void Axes::save(std::vector<uint8_t>& out) const {
    const auto put = [&](auto value) {
        out.resize(out.size() + sizeof value);
        std::memcpy(&out[out.size() - sizeof value], &value, sizeof value);
    };
    for (const Band& band : bands_) put(uint32_t(band.groups));
    for (const Band& band : bands_) put(band.gain);
    const size_t first = out.size();
    out.resize(first + forward_.rows * d_);
    for_each_entry(kernels_.matrix_shape, forward_, [&](size_t axis, size_t i, size_t place) {
        out[first + axis * d_ + i] = uint8_t(forward_.entries[place]);
    });
}

void Axes::project(const float* x, float* out, AxesScratch& scratch) const {
    if (has_matrix()) kernels_.multiply_query(forward_, x, out, scratch.digits.data());
    finish_projection(x, out);
}

void Axes::project_roughly(size_t count, const float* const* x, float* const* out,
                           AxesScratch& scratch) const {
    if (has_matrix()) kernels_.multiply_roughly(forward_, count, x, out, scratch.digits.data());
    for (size_t i = 0; i < count; i++) finish_projection(x[i], out[i]);
}

void Axes::project_coarsely(const float* x, float* out, AxesScratch& scratch) const {
    if (has_matrix()) kernels_.multiply_coarsely(forward_, x, out, scratch.digits.data());
    finish_projection(x, out);
}

void Axes::finish_projection(const float* x, float* out) const {
    if (has_matrix()) {
        for (size_t axis = 0; axis < count_; axis++) out[axis] *= inverse_lengths_[axis];
    } else {
        std::copy_n(x, d_, out);
    }
    zero_padding(count_, out);
}

void Axes::expand(const float* u, float* out, AxesScratch& scratch) const {
    if (has_matrix()) {
        float* scaled = scratch.scaled.data();
        for (size_t axis = 0; axis < count_; axis++) scaled[axis] = u[axis] * inverse_lengths_[axis];
        zero_padding(count_, scaled);
        kernels_.multiply(backward_, scaled, out, scratch.digits.data());
    } else {
        std::copy_n(u, d_, out);
    }
    zero_padding(d_, out);
}

// Two gains suggest themselves. One gives the values, each over its band's gain, a mean square of 1, and is
// right where a few axes hold most of the length. The other gives the vector its expected length, and is
// right where some axes vary less than training allowed for.
void Axes::quantize(const float* z, uint32_t* nibbles, float* u, AxesScratch& scratch) const {
    const auto code = [&](float gain, uint32_t* its_nibbles, float* its_values) {
        nearest_nibbles(z, gain, its_nibbles, its_values, scratch);
    };
    const float peak = kernels_.peak(count_, z), unit = peak > 0 ? 1 / peak : 0;
    if (!has_matrix() || peak == 0) return code(unit * kByteMiddle * kByteStep * bands_[0].gain, nibbles, u);
    float* scaled = scratch.scaled.data();
    zero_padding(count_, scaled);
    float expected = 0;
    for (const Band& band : bands_) {
        const size_t axes = band.groups * band.width.axes;
        const float factor = unit / band.gain;
        for (size_t axis = band.first_axis; axis < band.first_axis + axes; axis++)
            scaled[axis] = z[axis] * factor;
        expected += float(axes) * band.gain * band.gain;
    }
    const float by_bands =
        tables::kGrid * unit * std::sqrt(float(count_) / kernels_.inner(count_, scaled, scaled));
    kernels_.combine(count_, unit, z, 0, z, scaled);
    const float by_length =
        tables::kGrid * unit * std::sqrt(expected / kernels_.inner(count_, scaled, scaled));
    code(by_bands, nibbles, u);
    if (std::max(by_bands, by_length) < kDistinctGains * std::min(by_bands, by_length)) return;

    float* other = scratch.projected.data();
    code(by_length, scratch.nibbles.data(), other);
    const auto fit = [&](const float* v) {
        return kernels_.inner(count_, scaled, v) / std::sqrt(double(kernels_.inner(count_, v, v)));
    };
    if (fit(u) >= fit(other)) return;
    std::memcpy(nibbles, scratch.nibbles.data(), bytes_);
    std::copy_n(other, count_, u);
}

void Axes::nearest_nibbles(const float* z, float gain, uint32_t* nibbles, float* u,
                           AxesScratch& scratch) const {
    uint8_t* const indices = scratch.indices.data();
    const size_t whole = bands_[0].groups;
    for (const Band& band : bands_) {
        if (band.groups == 0) continue;
        uint8_t* own = indices + first_index(band);
        kernels_.quantize_band(band, z + band.first_axis, gain / band.gain, own);
        kernels_.band_values(band, own, u + band.first_axis);
    }
    zero_padding(count_, u);
    auto* const bytes = reinterpret_cast<uint8_t*>(nibbles);
    std::copy_n(indices, whole, bytes);
    for (size_t i = whole, end = bytes_; i < end; i++)
        bytes[i] = uint8_t(indices[2 * i - whole] | indices[2 * i - whole + 1] << 4);
}

void Axes::values(Nibbles nibbles, float* u, AxesScratch& scratch) const {
    uint8_t* const indices = scratch.indices.data();
    const size_t whole = bands_[0].groups;
    if (nibbles.stride == 4) {
        std::copy_n(nibbles.data, whole, indices);
    } else {
        for (size_t i = 0; i < whole; i++) indices[i] = nibbles.byte(i);
    }
    for (size_t i = whole, end = bytes_; i < end; i++) {
        const uint8_t byte = nibbles.byte(i);
        indices[2 * i - whole] = byte & 15;
        indices[2 * i - whole + 1] = byte >> 4;
    }
    for (const Band& band : bands_) {
        if (band.groups == 0) continue;
        kernels_.band_values(band, indices + first_index(band), u + band.first_axis);
    }
    zero_padding(count_, u);
}

void Axes::products(const float* q, float* out) const {
    for (const Band& band : bands_) {
        if (band.groups > 0) kernels_.band_products(band, q + band.first_axis, out + 16 * band.first_nibble);
    }
}

}  // namespace rslm
