#include "codec/training.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <stdexcept>

#include "codec/stage_encoder.h"

namespace rslm {
namespace {

// Variances are measured on one vector in eight, which the axes have not seen. On those that they were fitted
// to, a small sample would show none at all along most axes.
constexpr size_t kHeldOutEvery = 8;
// No axis is taken to vary less than this share of the mean, as later vectors may differ from the sample.
constexpr double kLeastVariance = 1e-3;
// Equal variances count as this many held-out vectors.
constexpr double kPriorVectors = 4;
constexpr size_t kChunk = 2048;

using Matrix = std::vector<float>;

/// The sums of `rᵀr` over the unit residuals `r` that a stage has to code.
struct Moments {
    Matrix fitted, held_out;
};

Moments residual_moments(const Codec& codec, size_t stage, size_t n, const TrainingPair& pair, bool projected,
                         const TrainingHost& host) {
    const size_t d = codec.d, used = std::min(n, kMaxTrainingVectors);
    Moments moments{Matrix(d * d), Matrix(d * d)};
    Matrix rows(std::min(used, kChunk) * d);
    for (size_t first = 0; first < used; first += kChunk) {
        const size_t count = std::min(kChunk, used - first), held_out = count / kHeldOutEvery;
        host.for_each(count, d, [&](size_t i, Scratch& scratch) {
            float *x = scratch.residual.data(), *anchor = scratch.values.data();
            pair((first + i) * n / used, x, anchor);
            codec.rotate(x, scratch.target.data(), scratch);
            codec.rotate(anchor, scratch.approximation.data(), scratch);
            if (stage > 0) codec.encode_stage(0, projected, true, {}, nullptr, scratch);
            float* r = scratch.residual.data();
            likely_residual(codec.kernels, d, projected, scratch.target.data(), scratch.approximation.data(),
                            r);
            const float squared = codec.kernels.inner(d, r, r);
            const float gain = squared > 1e-36f ? 1 / std::sqrt(squared) : 0;
            // One of each whole run is held out, from a place that follows no period of the data.
            const size_t run = i / kHeldOutEvery, place = i % kHeldOutEvery;
            const size_t chosen =
                run < held_out ? (uint32_t(first + run) * 0x9e3779b9u >> 16) % kHeldOutEvery : kHeldOutEvery;
            const size_t row = place == chosen ? run : held_out + i - run - (place > chosen);
            for (size_t j = 0; j < d; j++) rows[row * d + j] = gain * r[j];
        });
        host.add_gram(held_out, d, rows.data(), moments.held_out.data());
        host.add_gram(count - held_out, d, rows.data() + held_out * d, moments.fitted.data());
    }
    return moments;
}

/// Rows that kernels can read.
class PaddedRows {
public:
    PaddedRows(size_t rows, size_t d) : stride_(round_up(d, 16)), values_(rows * stride_) {}
    float* operator[](size_t row) { return &values_[row * stride_]; }

private:
    size_t stride_;
    Buffer<float> values_;
};

/// Along each axis, with a mean of 1.
std::vector<double> variances_along(PaddedRows& axes, const Moments& moments, const Codec& codec,
                                    const TrainingHost& host) {
    const size_t d = codec.d;
    PaddedRows lower(d, d);
    for (size_t i = 0; i < d; i++) {
        std::copy_n(&moments.held_out[i * d], i + 1, lower[i]);
        lower[i][i] /= 2;
    }
    std::vector<double> variances(d);
    host.for_each(d, d, [&](size_t axis, Scratch&) {
        double half = 0;
        for (size_t i = 0; i < d; i++)
            half += axes[axis][i] * codec.kernels.inner(i + 1, lower[i], axes[axis]);
        variances[axis] = 2 * std::max(0.0, half) + kPriorVectors / double(d);
    });
    const double mean = std::accumulate(variances.begin(), variances.end(), 0.0) / double(d);
    for (double& variance : variances) variance = std::max(variance / mean, kLeastVariance);
    return variances;
}

/// The nearest sequence that never rises. Pooling each rise with what is before it evens out the noise of a
/// small sample.
std::vector<double> descending_fit(const std::vector<double>& values) {
    std::vector<std::pair<double, size_t>> pools;  // a mean, and how many values it stands for
    for (double mean : values) {
        size_t count = 1;
        for (; !pools.empty() && pools.back().first < mean; pools.pop_back()) {
            const auto [earlier, more] = pools.back();
            mean = (mean * double(count) + earlier * double(more)) / double(count + more);
            count += more;
        }
        pools.emplace_back(mean, count);
    }
    std::vector<double> fit;
    for (const auto& [mean, count] : pools) fit.insert(fit.end(), count, mean);
    return fit;
}

/// The groups of each width that remove the most weighted error in exactly `nibbles`, for descending
/// variances. Queries vary along the same axes, so an axis weighs its variance to the power 1.5.
Axes::Groups allocate(const std::vector<double>& variances, size_t nibbles) {
    constexpr size_t kKeptRows = 16;  // more than the axes of any group
    const size_t d = std::min(variances.size(), 8 * nibbles), width = nibbles + 1;
    std::vector<double> weight_before(d + 1), removed(kKeptRows * width, -INFINITY);
    for (size_t i = 0; i < d; i++)
        weight_before[i + 1] = weight_before[i] + variances[i] * std::sqrt(variances[i]);
    // For the first `axes` axes in `used` nibbles: the most error removed, and the width of the last group.
    const auto removed_by = [&](size_t axes) { return &removed[axes % kKeptRows * width]; };
    std::vector<uint8_t> last((d + 1) * width);
    removed[0] = 0;
    size_t best_axes = 0;
    double best = -INFINITY;
    for (size_t axes = 1; axes <= d; axes++) {
        double* row = removed_by(axes);
        std::fill_n(row, width, -INFINITY);
        for (size_t b = 0; b < kBands && kWidths[b].axes <= axes; b++) {
            const Width& group = kWidths[b];
            const double* before = removed_by(axes - group.axes);
            const double gain = (weight_before[axes] - weight_before[axes - group.axes]) * (1 - group.error);
            for (size_t used = group.nibbles; used <= nibbles; used++) {
                if (!(before[used - group.nibbles] + gain > row[used])) continue;
                row[used] = before[used - group.nibbles] + gain;
                last[axes * width + used] = uint8_t(b);
            }
        }
        if (row[nibbles] > best) best = row[nibbles], best_axes = axes;
    }
    Axes::Groups groups{};
    for (size_t axes = best_axes, used = nibbles; used > 0;) {
        const size_t b = last[axes * width + used];
        groups[b]++;
        axes -= kWidths[b].axes;
        used -= kWidths[b].nibbles;
    }
    return groups;
}

/// A seeded, random orthonormal matrix, by Gram and Schmidt's method.
PaddedRows random_rotation(size_t n, const Kernels& kernels, std::mt19937& random) {
    PaddedRows rows(n, n);
    for (size_t i = 0; i < n;) {
        float* row = rows[i];
        for (size_t j = 0; j < n; j++) row[j] = float(random() % 4096) - 2047.5f;
        float length = 0;
        for (int pass = 0; pass < 2; pass++) {  // the second removes what rounding left of the others
            for (size_t j = 0; j < i; j++)
                kernels.combine(n, 1, row, -kernels.inner(n, row, rows[j]), rows[j], row);
            length = std::sqrt(kernels.inner(n, row, row));
            if (length > 0) kernels.combine(n, 1 / length, row, 0, row, row);
        }
        i += length > 0.5f;
    }
    return rows;
}

std::shared_ptr<const Axes> train_stage(const Codec& codec, size_t stage, size_t n, const TrainingPair& pair,
                                        bool projected, const TrainingHost& host) {
    const Format& format = codec.stages[stage];
    const Kernels& kernels = codec.kernels;
    const size_t d = codec.d;
    Axes::Gains gains;
    gains.fill(1);
    if (format.index_bytes == d) {
        return std::make_shared<const Axes>(format, kernels, Axes::Groups{uint32_t(d)}, gains, nullptr);
    }
    Moments moments = residual_moments(codec, stage, n, pair, projected, host);
    host.eigenvectors(d, moments.fitted.data());
    PaddedRows axes(d, d);
    for (size_t i = 0; i < d; i++) std::copy_n(&moments.fitted[(d - 1 - i) * d], d, axes[i]);
    const std::vector<double> variances = descending_fit(variances_along(axes, moments, codec, host));
    const Axes::Groups groups = allocate(variances, format.groups);

    std::vector<int8_t> rows(Axes::matrix_rows(format, groups) * d);
    std::mt19937 random;
    for (size_t b = 0, first = 0; b < kBands; first += groups[b] * kWidths[b].axes, b++) {
        const size_t count = groups[b] * kWidths[b].axes;
        if (count == 0) continue;
        const double sum = std::accumulate(&variances[first], &variances[first] + count, 0.0);
        gains[b] = float(std::sqrt(sum / double(count)));
        PaddedRows turn = random_rotation(count, kernels, random);
        host.for_each(count, d, [&](size_t i, Scratch& scratch) {
            float* axis = scratch.values.data();
            std::fill_n(axis, d, 0.0f);
            for (size_t j = 0; j < count; j++) kernels.combine(d, 1, axis, turn[i][j], axes[first + j], axis);
            const float gain = 127 / kernels.peak(d, axis);
            for (size_t j = 0; j < d; j++)
                rows[(first + i) * d + j] = int8_t(int(axis[j] * gain + 128.5f) - 128);
        });
    }
    return std::make_shared<const Axes>(format, kernels, groups, gains, rows.data());
}

std::vector<float> mean_of_pairs(size_t n, size_t d, const TrainingPair& pair) {
    const size_t used = std::min(n, 4 * kChunk);
    std::vector<float> rows(used * d), anchor(d);
    for (size_t i = 0; i < used; i++) pair(i * n / used, &rows[i * d], anchor.data());
    return mean_of(used, d, rows.data());
}

}  // namespace

std::shared_ptr<const Codec> train_codec(const Codec& codec, size_t n, const TrainingPair& pair,
                                         bool projected, const TrainingHost& host) {
    if (n == 0) throw std::invalid_argument("training " + codec.token + " needs at least one vector");
    Codec::StageAxes axes;
    const std::vector<float> mean =
        codec.stands_alone() ? mean_of_pairs(n, codec.d, pair) : std::vector<float>();
    auto trained = std::make_shared<const Codec>(codec, axes);
    for (size_t stage = 0; stage < codec.stages.size(); stage++) {
        if (!codec.stages[stage].banded) continue;
        axes[stage] = train_stage(*trained, stage, n, pair, projected, host);
        trained = std::make_shared<const Codec>(codec, axes, mean);
    }
    return trained;
}

// Under inner product Faiss trains unit centroids, which lie far from the means of their lists.
// A scale is the mean of <x, c> / |c|^2 = 1 + <residual, c> / |c|^2.
ListScales::ListScales(bool l2, size_t d, size_t nlist, const float* centroids, size_t n,
                       const float* residuals, const int64_t* lists)
    : scales(nlist) {
    std::vector<double> sums(nlist), counts(nlist);
    double all_sums = 0, all_counts = 0, longest = 0;
    for (size_t i = 0; lists && i < n; i++) {
        if (size_t(lists[i]) >= nlist) continue;
        const float *c = &centroids[lists[i] * d], *r = residuals + i * d;
        double along = 0, squared = 0, whole = 0;
        for (size_t j = 0; j < d; j++) {
            along += double(r[j]) * c[j];
            squared += double(c[j]) * c[j];
            whole += (double(c[j]) + r[j]) * (double(c[j]) + r[j]);
        }
        longest = std::max(longest, whole);
        if (!(squared > 1e-30) || !std::isfinite(along)) continue;
        sums[lists[i]] += along / squared;
        counts[lists[i]]++;
        all_sums += along / squared;
        all_counts++;
    }
    // A list that no point fell in has a unit centroid like the others, or under L2 one that is its own mean.
    const double usual = all_counts > 0 && !l2 ? all_sums / all_counts : 0;
    for (size_t list = 0; list < nlist; list++)
        scales[list] = float(1 + (counts[list] > 0 ? sums[list] / counts[list] : usual));
    longest_vector = l2 ? 0 : float(std::sqrt(longest));
}

std::vector<float> mean_of(size_t n, size_t d, const float* x) {
    std::vector<double> sums(d);
    for (size_t row = 0; row < n; row++) {
        for (size_t i = 0; i < d; i++) sums[i] += x[row * d + i];
    }
    std::vector<float> mean(d);
    for (size_t i = 0; i < d && n > 0; i++) mean[i] = float(sums[i] / double(n));
    return mean;
}

}  // namespace rslm
