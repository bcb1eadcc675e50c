// Long codes are scanned by one bit a coordinate, and only the promising ones are read whole.
#pragma once

#include "storage/blocks.h"

namespace rslm {

/// The *screen* of a code is its signs, or at 2 bits the quarter of the plane that each pair lies in: a 1-bit
/// code `m` with a codebook of its own. Blocks hold the screens, and rows the *rest*; no bit is held twice.
///
/// `<q, m> * |u|^2 / <u, m>` estimates `<q, u>`. Its error comes from the part of `m` that is orthogonal to
/// `u`, which the rotation points in a random direction, so it shrinks with the square root of `d`.
class Screen {
public:
    /// In fewer dimensions, or among the near neighbours that an IVF index scans, so many vectors pass that
    /// reading them costs more than the scan saves. The margins also rely on there being no anchor.
    static bool suits(const Format& first, bool flat) {
        return flat && first.bits >= 2 && first.d >= 1024 && first.d % 32 == 0;
    }

    Screen(const Codec& codec, bool penalties);
    Screen(const Screen&) = delete;

    /// From `scratch.nibbles` to `scratch.screen` and `rest`. Returns the scales that give the estimate,
    /// and sets `norm` to that of the reconstruction.
    Scales split(Scales scales, uint8_t* rest, float& norm, Scratch& scratch) const;
    /// The inverse.
    Scales join(Scales screen_scales, const uint8_t* rest, Scratch& scratch) const;

    /// QueryTable::margin for a query of this `norm`, given the margin of its table's `rounding`. `across`
    /// bounds the part of the query that is orthogonal to any vector that matters.
    float margin(float norm, float across, float rounding) const;

    /// Whether `queries` more would be served sooner by joining all codes once and scanning those, if this
    /// `share` of the vectors passes the screen.
    bool joining_pays(size_t queries, float share) const;

    Format format;
    const BlockLayout layout;
    const size_t rest_size;  ///< bytes; the last two are the code's own local scale

private:
    const Codec& codec_;
    int8_t codebook_[64];
    float level_ = 0;  ///< the root mean square of its entries
};

}  // namespace rslm
