#include "codec/stage_encoder.h"

#include <algorithm>
#include <cmath>
#include <optional>

namespace rslm {
namespace {

constexpr float kNegligiblePeak = 1e-20f;  // the local scale of such a residual would round to zero
constexpr double kLeastGlobal = 0x1p-7, kMostGlobal = 255;

// x is the target, a the anchor, r the residual and u its codebook values.
class StageEncoder {
public:
    StageEncoder(const Format& format, const Kernels& kernels, Scratch& scratch)
        : format_(format),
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
        // An anchor far longer than x cannot be cancelled to x's precision.
        if (aa_ < 4096 * xx_) {
            if (projected && aa_ > 1e-12 * xx_) scales = by_projection();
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

    /// Quantizes the same, and returns the scale that restores its norm.
    double local_scale(float share) {
        const double rr = quantize(share);
        return uu_ > 0 ? tables::kGrid * std::sqrt(rr / uu_) : 0;
    }

    /// Rounds the local scale, then takes the global one that gives the result the norm of x.
    std::optional<Scales> restore_norm(double local) {
        const uint16_t code = UE7M9::encode(float(local));
        kernels_.combine(format_.d, 1, a_, Scales{code}.residual_weight() * kGridUnit, u_, r_);
        const double global = std::sqrt(xx_ / inner(r_, r_));
        if (!(global >= kLeastGlobal && global <= kMostGlobal)) return std::nullopt;
        return Scales{code, UE4M12::encode(float(global))};
    }

    /// Keeps the component of x along a, and spends the nibbles on the rest. With u' for u less its own
    /// component along a, the result is `share * a + stretch * u'`, written as `global * (a + local * u)`.
    std::optional<Scales> by_projection() {
        const float share = float(inner(x_, a_) / aa_);
        const double rr = quantize(share);
        const double along = inner(u_, a_) / aa_, across = uu_ - along * along * aa_;
        if (rr > 0 && !(across > 0.01 * uu_)) return std::nullopt;
        const double stretch = rr > 0 ? std::sqrt(rr / across) : 0, global = share - stretch * along;
        if (!(global >= kLeastGlobal && global <= kMostGlobal)) return std::nullopt;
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
    const Kernels& kernels_;
    Scratch& scratch_;
    const float *x_, *a_;
    float *r_, *u_;
    double xx_ = 0, aa_ = 0, uu_ = 0;
};

}  // namespace

Scales encode_stage(const Format& format, const Kernels& kernels, bool projected, Scratch& scratch) {
    return StageEncoder(format, kernels, scratch).encode(projected);
}

}  // namespace rslm
