#include "codec/stage_encoder.h"

#include <algorithm>
#include <cmath>
#include <optional>

namespace rslm {
namespace {

constexpr float kNegligiblePeak = 1e-20f;  // the local scale of such a residual would round to zero
constexpr double kLeastGlobal = 0x1p-7, kMostGlobal = 255;

// An anchor far longer than x cannot be cancelled to x's precision.
bool anchor_is_of_use(double xx, double aa) {
    return aa < 4096 * xx;
}

bool can_project(double xx, double aa) {
    return aa > 1e-12 * xx;
}

bool is_global_scale(double value) {
    return value >= kLeastGlobal && value <= kMostGlobal;
}

// x is the target, a the anchor, r the residual and u its codebook values.
class StageEncoder {
public:
    StageEncoder(const Format& format, const Axes* axes, const KnownProjections& known,
                 const Kernels& kernels, Scratch& scratch)
        : format_(format),
          axes_(axes),
          known_(known),
          kernels_(kernels),
          scratch_(scratch),
          x_(scratch.target.data()),
          a_(scratch.approximation.data()),
          r_(scratch.residual.data()),
          u_(scratch.values.data()) {}

    Scales encode(bool projected) {
        if (!format_.global) return {UE7M9::encode(float(local_scale(1))), kUnitGlobalCode};
        xx_ = inner(x_, x_);
        aa_ = inner(a_, a_);
        std::optional<Scales> scales;
        if (anchor_is_of_use(xx_, aa_)) {
            if (projected && can_project(xx_, aa_)) scales = by_projection();
            if (!scales) scales = restore_norm(local_scale(1));
        }
        return scales ? *scales : without_anchor();
    }

private:
    double inner(const float* a, const float* b) const { return kernels_.inner(format_.d, a, b); }

    /// Quantizes `r = x - share * a`, and returns |r|^2.
    double quantize(float share) {
        kernels_.combine(format_.d, 1, x_, -share, a_, r_);
        const float peak = kernels_.peak(format_.d, r_);
        const bool negligible = !(peak >= kNegligiblePeak && peak < INFINITY);
        if (axes_) return quantize_along_axes(share, negligible);
        float gain = negligible ? 0 : tables::kGrid * format_.expected_peak / peak;
        // The 4D and 2D codebooks hold the origin, which a vector of very few groups may fall into.
        do {
            kernels_.quantize(format_, r_, gain, scratch_.nibbles.data());
            kernels_.decode(format_, scratch_.nibbles.data(), 0, scratch_.zeros.data(), 1, u_);
            uu_ = inner(u_, u_);
            gain *= 2;
        } while (uu_ == 0 && !negligible && gain < INFINITY);
        return negligible ? 0 : inner(r_, r_);
    }

    /// The axes are taken for orthonormal here, which spares the product that would turn u back.
    double quantize_along_axes(float share, bool negligible) {
        float *z = scratch_.axes.residual.data(), *u = scratch_.along_axes.data();
        const bool known = known_.residual && known_.share == share && !negligible;
        if (!known) axes_->project_roughly(negligible ? scratch_.zeros.data() : r_, z, scratch_.axes);
        axes_->quantize(known ? known_.residual : z, scratch_.nibbles.data(), u, scratch_.axes);
        uu_ = kernels_.inner(axes_->count(), u, u);
        return negligible ? 0 : inner(r_, r_);
    }

    /// `<u, a>`
    double overlap() {
        if (!axes_) return inner(u_, a_);
        if (!known_.anchor) {
            axes_->project_roughly(a_, scratch_.anchor_along_axes.data(), scratch_.axes);
            known_.anchor = scratch_.anchor_along_axes.data();
        }
        return kernels_.inner(axes_->count(), scratch_.along_axes.data(), known_.anchor);
    }

    /// `|a + weight * u|^2`
    double squared_norm(float weight) {
        if (axes_) {
            const double squared = aa_ + weight * (2 * overlap() + weight * uu_);
            if (squared > double(weight) * weight * uu_ / 2) return squared;
            axes_->expand(scratch_.along_axes.data(), u_, scratch_.axes);  // the terms cancel
        }
        kernels_.combine(format_.d, 1, a_, weight, u_, r_);
        return inner(r_, r_);
    }

    /// Quantizes the same, and returns the scale that restores its norm.
    double local_scale(float share) {
        const double rr = quantize(share);
        return uu_ > 0 ? tables::kGrid * std::sqrt(rr / uu_) : 0;
    }

    /// Rounds the local scale, then takes the global one that gives the result the norm of x.
    std::optional<Scales> restore_norm(double local) {
        const uint16_t code = UE7M9::encode(float(local));
        const double global = std::sqrt(xx_ / squared_norm(Scales{code}.residual_weight() * kGridUnit));
        if (!is_global_scale(global)) return std::nullopt;
        return Scales{code, UE4M12::encode(float(global))};
    }

    /// Keeps the component of x along a, and spends the nibbles on the rest. With u' for u less its own
    /// component along a, the result is `share * a + stretch * u'`, written as `global * (a + local * u)`.
    std::optional<Scales> by_projection() {
        const float share = float(inner(x_, a_) / aa_);
        if (axes_ && !is_global_scale(share)) return std::nullopt;
        const double rr = quantize(share);
        const double along = overlap() / aa_, across = uu_ - along * along * aa_;
        if (rr > 0 && !(across > 0.01 * uu_)) return std::nullopt;
        const double stretch = rr > 0 ? std::sqrt(rr / across) : 0, global = share - stretch * along;
        if (!is_global_scale(global)) return std::nullopt;
        return restore_norm(tables::kGrid * stretch / global);
    }

    /// Codes x itself. The global code then only refines the local scale, around the middle of its binade.
    Scales without_anchor() {
        const double scale = local_scale(0);
        const uint16_t code = UE7M9::encode(float(scale / 0x1.8p-8));
        if (code == 0) return {0, 0};
        const uint16_t refinement = UE4M12::encode(float(scale / UE7M9::decode(code)));
        return {code, std::min<uint16_t>(refinement, kFirstAnchoredCode - 1)};
    }

    const Format& format_;
    const Axes* axes_;
    KnownProjections known_;
    const Kernels& kernels_;
    Scratch& scratch_;
    const float *x_, *a_;
    float *r_, *u_;
    double xx_ = 0, aa_ = 0, uu_ = 0;
};

}  // namespace

Scales choose_code(const Format& format, const Axes* axes, const KnownProjections& known,
                   const Kernels& kernels, bool projected, Scratch& scratch) {
    return StageEncoder(format, axes, known, kernels, scratch).encode(projected);
}

float likely_residual(const Kernels& kernels, size_t d, bool projected, const float* x, const float* a,
                      float* out) {
    const double xx = kernels.inner(d, x, x), aa = kernels.inner(d, a, a);
    double share = projected && can_project(xx, aa) ? kernels.inner(d, x, a) / aa : 1;
    if (!is_global_scale(share)) share = 1;
    if (!anchor_is_of_use(xx, aa)) share = 0;
    kernels.combine(d, 1, x, -float(share), a, out);
    return float(share);
}

}  // namespace rslm
