#include "routing/second_list.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

constexpr float kLambda = 1.5f;

}  // namespace

SecondList choose_second_list(const Model& model, const float* x, size_t own_list, const Shortlist& nominees,
                              Scratch& scratch) {
    const Kernels& kernels = model.codec().kernels;
    const size_t d = model.codec().d;
    thread_local std::vector<std::pair<float, uint32_t>> nearest;
    nearest.resize(nominees.size);
    for (size_t i = 0; i < nominees.size; i++) {
        const float* c = model.rotated_centroid(nominees.offset[i]);
        nearest[i] = {model.l2 ? kernels.offset_terms(d, x, c).squared : -kernels.inner(d, x, c),
                      nominees.offset[i]};
    }
    std::sort(nearest.begin(), nearest.end());
    nearest.resize(std::min(nearest.size(), kSecondListChoices));

    float *own = scratch.residual.data(), *other = scratch.values.data();
    kernels.combine(d, 1, x, -model.scale(own_list), model.rotated_centroid(own_list), own);
    const float own_squared = std::max(kernels.inner(d, own, own), 1e-36f);
    SecondList best{0, INFINITY};
    for (const auto& [cost, list] : nearest) {
        if (list == own_list) continue;
        kernels.combine(d, 1, x, -model.scale(list), model.rotated_centroid(list), other);
        const double along = double(kernels.inner(d, other, own)) / own_squared;
        const double loss = double(kernels.inner(d, other, other)) / own_squared + kLambda * along * along;
        const float relative = float(std::min(1e30, loss / (1 + kLambda)));
        if (relative < best.loss) best = {list, relative};
    }
    return best;
}

}  // namespace rslm
