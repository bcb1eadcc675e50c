#include "codec/codec.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <stdexcept>

#include "codec/lone_code.h"
#include "codec/stage_encoder.h"

namespace rslm {
namespace {

// Squares of such norms, and scales of such vectors, are well inside the ranges of float and UE7M9.
constexpr double kMinNorm = 1e-15, kMaxNorm = 1e15;

std::vector<Format> parse_stages(int64_t d, const std::string& token) {
    const size_t plus = token.find('+');
    std::vector<Format> stages{Format(d, token.substr(0, plus))};
    if (plus != std::string::npos) stages.emplace_back(d, "Rslm" + token.substr(plus + 1));
    if (stages[0].lone || (stages.back().lone && !stages[0].banded))
        throw std::invalid_argument("an R code is the second stage after a B code, as in Rslm36B+R8; not " +
                                    token);
    return stages;
}

bool plainly_in_range(size_t d, const float* x) {
    float sums[8] = {}, sum = 0;
    size_t i = 0;
    for (; i + 8 <= d; i += 8) {
        for (size_t j = 0; j < 8; j++) sums[j] += x[i + j] * x[i + j];
    }
    for (; i < d; i++) sum += x[i] * x[i];
    for (float part : sums) sum += part;
    return sum > 1e-28f && sum < 1e28f;
}

}  // namespace

void check_vectors(size_t n, size_t d, const float* x, const char* what) {
    for (size_t row = 0; row < n; row++, x += d) {
        if (plainly_in_range(d, x)) continue;
        double squared = 0;
        for (size_t i = 0; i < d; i++) squared += double(x[i]) * x[i];
        const double norm = std::sqrt(squared);
        if (norm == 0 || (norm >= kMinNorm && norm <= kMaxNorm)) continue;
        char fault[96] = "holds NaN or infinity";
        if (std::isfinite(norm)) {
            std::snprintf(fault, sizeof fault, "has norm %.3g; a norm must be 0, or from 1e-15 to 1e15",
                          norm);
        }
        throw std::invalid_argument("row " + std::to_string(row) + " of " + what + " " + fault);
    }
}

void Scratch::fit(size_t dimension) {
    if (d == dimension) return;
    d = 0;
    for (Buffer<float>* buffer : {&rotation, &target, &residual, &values, &approximation, &zeros, &along_axes,
                                  &anchor_along_axes, &expanded, &warped, &centred}) {
        *buffer = Buffer<float>(padded(dimension));
    }
    for (Buffer<uint32_t>* buffer : {&nibbles, &second_nibbles, &screen, &rest})
        *buffer = Buffer<uint32_t>(dimension / 4 + 32);
    axes.fit(dimension);
    batch = {};
    d = dimension;
}

Scratch& thread_scratch(size_t d) {
    thread_local Scratch scratch;
    scratch.fit(d);
    return scratch;
}

Codec::Codec(int64_t dimension, const std::string& name, const Kernels& level)
    : token(name),
      stages(parse_stages(dimension, name)),
      d(first().d),
      code_size(first().code_size + (two_stage() ? stages[1].code_size : 0)),
      rotation(first()),
      kernels(level) {}

Codec::Codec(const Codec& other, StageAxes axes, const std::vector<float>& mean)
    : Codec(int64_t(other.d), other.token, other.kernels) {
    axes_ = std::move(axes);
    warp_ = other.warp_;
    for (const auto& stage : axes_) {
        if (stage) stage->save(training_);
    }
    if (!stands_alone() || !axes_[0]) return;
    mean_.resize(padded(d));
    rotated_mean_.resize(padded(d));
    std::copy(mean.begin(), mean.end(), mean_.data());
    Scratch scratch;
    scratch.fit(d);
    rotate(mean_.data(), rotated_mean_.data(), scratch);
    const auto* bytes = reinterpret_cast<const uint8_t*>(mean_.data());
    training_.insert(training_.end(), bytes, bytes + d * sizeof(float));
}

std::shared_ptr<const Codec> Codec::warped(std::shared_ptr<const Warp> by) const {
    auto codec = std::make_shared<Codec>(int64_t(d), token, kernels);
    if (needs_training()) codec->warp_ = std::move(by);
    return codec;
}

std::shared_ptr<const Codec> Codec::with_training(const uint8_t* bytes, size_t size) const {
    StageAxes axes;
    const uint8_t* end = bytes + size;
    for (size_t stage = 0; stage < stages.size(); stage++) {
        if (stages[stage].banded) axes[stage] = Axes::load(stages[stage], kernels, bytes, end);
    }
    std::vector<float> mean(stands_alone() ? d : 0);
    if (size_t(end - bytes) < mean.size() * sizeof(float))
        throw std::invalid_argument("the trained mean is cut off");
    for (float& value : mean) {
        std::memcpy(&value, std::exchange(bytes, bytes + sizeof value), sizeof value);
        if (!(std::abs(value) <= 2 * kMaxNorm))
            throw std::invalid_argument("the trained mean is not finite, or too long");
    }
    if (bytes != end) throw std::invalid_argument("the trained axes are followed by other bytes");
    return std::make_shared<const Codec>(*this, std::move(axes), mean);
}

void Codec::rotate(const float* x, float* out, Scratch& scratch) const {
    if (warp_) {
        std::copy_n(x, d, scratch.warped.data());
        warp_->stretch(scratch.warped.data());
    }
    kernels.rotate(rotation, warp_ ? scratch.warped.data() : x, out, scratch.rotation.data());
}

void Codec::rotate_query(const float* q, float* out, Scratch& scratch) const {
    if (warp_) {
        std::copy_n(q, d, scratch.warped.data());
        warp_->shrink_query(scratch.warped.data());
    }
    kernels.rotate(rotation, warp_ ? scratch.warped.data() : q, out, scratch.rotation.data());
}

void Codec::encode_lone(const float* x, uint8_t* second_row, Scratch& scratch) const {
    float* centred = scratch.centred.data();
    for (size_t i = 0; i < d; i++) centred[i] = x[i] - mean_[i];
    rotate(centred, scratch.residual.data(), scratch);
    rslm::encode_lone(stages[1], kernels, scratch.residual.data(), centred, second_row);
}

void Codec::project_anchor(const float* rotated_anchor, float scale, float* out, Scratch& scratch) const {
    kernels.combine(d, scale, rotated_anchor, 0, rotated_anchor, scratch.approximation.data());
    axes(0)->project_roughly(scratch.approximation.data(), out, scratch.axes);
}

void Codec::encode(const float* x, const float* rotated_anchor, float scale, bool projected, uint8_t* row,
                   Scratch& scratch, const KnownProjections& known) const {
    rotate(x, scratch.target.data(), scratch);
    kernels.combine(d, scale, rotated_anchor, 0, rotated_anchor, scratch.approximation.data());
    encode_rotated(projected, known, row, scratch);
    if (stands_alone()) encode_lone(x, row + first().code_size, scratch);
}

void Codec::encode_rotated(bool projected, const KnownProjections& known, uint8_t* row,
                           Scratch& scratch) const {
    const bool goes_on = two_stage() && !stands_alone();
    encode_stage(0, projected, goes_on, known, row, scratch);
    if (goes_on) encode_stage(1, projected, false, {}, row + first().code_size, scratch);
}

void Codec::encode_stage(size_t stage, bool projected, bool advance, const KnownProjections& known,
                         uint8_t* row, Scratch& scratch) const {
    const Axes* trained = axes(stage);
    const Scales scales = choose_code(stages[stage], trained, known, kernels, projected, scratch);
    if (row) stages[stage].pack(scratch.nibbles.data(), scales, row);
    if (!advance) return;
    float* anchor = scratch.approximation.data();
    if (trained) trained->expand(scratch.along_axes.data(), scratch.values.data(), scratch.axes);
    kernels.combine(d, scales.anchor_weight(), anchor, scales.residual_weight() * kGridUnit,
                    scratch.values.data(), anchor);
}

void Codec::decode_stage(size_t stage, Nibbles nibbles, float wb, const float* base, float wu, float* out,
                         Scratch& scratch) const {
    const Axes* trained = axes(stage);
    if (!trained) return kernels.decode(stages[stage], nibbles, wb, base, wu, out);
    trained->values(nibbles, scratch.along_axes.data(), scratch.axes);
    trained->expand(scratch.along_axes.data(), scratch.expanded.data(), scratch.axes);
    kernels.combine(d, wb, base, wu, scratch.expanded.data(), out);
}

float Codec::decode_rotated(const uint8_t* row, float* out, Scratch& scratch) const {
    if (stands_alone()) {
        decode_lone(stages[1], row + first().code_size, out);
        kernels.combine(d, 1, out, 1, rotated_mean_.data(), out);
        return 0;
    }
    float anchor_weight = 1;
    const float* earlier = scratch.zeros.data();
    for (size_t i = 0; i < stages.size(); row += stages[i++].code_size) {
        const CodeView code = stages[i].view(row, scratch.nibbles.data());
        decode_stage(i, code.nibbles, code.scales.anchor_weight(), earlier,
                     code.scales.residual_weight() * kGridUnit, out, scratch);
        anchor_weight *= code.scales.anchor_weight();
        earlier = out;
    }
    return anchor_weight;
}

void Codec::decode(const uint8_t* row, const float* anchor, float scale, float* x, Scratch& scratch) const {
    double weight = 1;
    if (stands_alone()) {
        decode_lone(stages[1], row + first().code_size, scratch.values.data());
        anchor = mean();
    } else {
        weight = decode_rotated(row, scratch.values.data(), scratch) * scale;
    }
    kernels.unrotate(rotation, scratch.values.data(), warp_ ? scratch.warped.data() : x,
                     scratch.rotation.data());
    if (warp_) {
        warp_->unstretch(scratch.warped.data());
        std::copy_n(scratch.warped.data(), d, x);
    }
    if (!anchor) return;
    // In double, so that a small residual on a far anchor is rounded once.
    for (size_t i = 0; i < d; i++) x[i] = float(weight * anchor[i] + x[i]);
}

}  // namespace rslm
