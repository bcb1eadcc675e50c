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
    thread_local std::vector<ProbedList> nearest;
    nearest.resize(nominees.size);
    for (size_t i = 0; i < nominees.size; i++) {
        const float* c = model.rotated_centroid(nominees.offset[i]);
        nearest[i] = {nominees.offset[i],
                      model.l2 ? -kernels.offset_terms(d, x, c).squared : kernels.inner(d, x, c), 0};
    }
    std::sort(nearest.begin(), nearest.end(), [](const ProbedList& a, const ProbedList& b) {
        return a.score != b.score ? a.score > b.score : a.list < b.list;
    });
    return choose_second_list(model, x, own_list, nearest.data(),
                              std::min(nearest.size(), kSecondListChoices), scratch);
}

SecondList choose_second_list(const Model& model, const float* x, size_t own_list, const ProbedList* nearest,
                              size_t count, Scratch& scratch) {
    const Kernels& kernels = model.codec().kernels;
    const size_t d = model.codec().d;
    float *own = scratch.residual.data(), *other = scratch.values.data();
    kernels.combine(d, 1, x, -model.scale(own_list), model.rotated_centroid(own_list), own);
    const float own_squared = std::max(kernels.inner(d, own, own), 1e-36f);
    SecondList best{0, INFINITY};
    for (size_t i = 0; i < count; i++) {
        const uint32_t list = nearest[i].list;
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
