// The recall that an index is to give, and whether it has the say in a search.
#pragma once

#include <cmath>
#include <memory>

#include "search/calibration.h"

namespace rslm {

/// What a user may set by hand.
struct Settings {
    bool operator==(const Settings& other) const {
        return nprobe == other.nprobe && probe_margin == other.probe_margin && k_factor == other.k_factor;
    }

    size_t nprobe = 1;
    float probe_margin = INFINITY;
    float k_factor = 1;
};

struct Target {
    /// Throws std::invalid_argument unless `wanted` is 0, or a recall that the calibration can be asked for.
    void check(float wanted) const;
    /// Lays the settings of a call over the `index`'s, and returns the recall that governs the search, or 0.
    ///
    /// In `call`, an `nprobe` or a `k_factor` of 0 and a margin of NaN are not set, and nor is an `asked`
    /// recall of NaN. While a target is in force, neither is an `nprobe` of 1.
    float resolve(Settings& index, Settings call, float asked) const;

    float recall = 0;                                ///< 0 for none
    std::shared_ptr<const Calibration> calibration;  ///< null until the index is tuned
    Settings tuned;                                  ///< as the tuner left them
};

}  // namespace rslm
