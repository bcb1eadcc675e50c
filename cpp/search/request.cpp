#include "search/request.h"

#include <algorithm>

namespace rslm {

// The first stage's noise falls with d and fourfold with each bit. The noisier it is, and the finer the
// second stage, the further down the first ranking there is something to gain.
float default_k_factor(const Codec& codec) {
    if (!codec.two_stage()) return 1;
    const auto bits = [](const Format& stage) {
        return stage.banded ? 8.0 * double(stage.index_bytes) / double(stage.d) : stage.bits;
    };
    // On real data, trained axes are worth about half a bit; but how much depends on the data.
    const bool trained = codec.first().banded;
    const double noise = 400 / (double(codec.d) * std::pow(4, bits(codec.first()) - (trained ? 0.5 : 1)));
    return float(std::min(64.0, std::round((trained ? 4 : 2) + bits(codec.stages[1]) * noise * noise)));
}

size_t usual_walk_width(const Request& request) {
    return std::max(request.k, size_t(std::min(1e15f, float(request.k) * request.k_factor / 2)));
}

void Request::aim_at(float recall, const Calibration& by, size_t nlist) {
    const Effort effort = by.plain(float(k), recall);
    calibration = &by;
    target_recall = recall;
    probe_margin = effort.margin;
    k_factor = effort.k_factor;
    walk_width = size_t(std::min(1e15f, effort.walk * float(k)) + 0.5f);
    nprobe = size_t(std::min(float(nlist), 2 * effort.lists + 4));
    // A margin that was not measured may stop at the edge of a cluster that is smaller than k.
    least_lists = by.is_beyond(float(k)) ? size_t(std::min(float(nlist), effort.lists)) : 0;
    if (!is_filtered()) return;
    // What the first stage loses depends on which ids pass. The filtered curves have room for the most.
    const Effort filtered = by.filtered(Calibration::kFilteredK, recall);
    k_factor =
        std::max(k_factor, k_factor * filtered.k_factor / by.plain(Calibration::kFilteredK, recall).k_factor);
    walk_width = size_t(std::min(1e15f, filtered.walk * float(k)) + 0.5f);
}

}  // namespace rslm
