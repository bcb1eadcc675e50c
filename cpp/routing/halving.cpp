#include "routing/halving.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace rslm {
namespace {

constexpr int kRounds = 6;

class Halver {
public:
    Halver(const Model& model, size_t run)
        : model_(model), kernels_(model.codec().kernels), d_(model.codec().d), run_(run), axis_(padded(d_)) {}

    /// Two-means, with the sizes fixed.
    void halve(uint32_t* lists, size_t count) {
        if (count <= run_) return;
        const size_t first = ceil_div(count, run_) / 2 * run_;
        for (int round = 0; round < kRounds; round++) {
            point_axis(lists, count, first);
            along_.resize(count);
            for (size_t i = 0; i < count; i++) {
                const float along = kernels_.inner(d_, axis_.data(), model_.rotated_centroid(lists[i]));
                along_[i] = {std::isnan(along) ? 0 : along, lists[i]};
            }
            std::sort(along_.begin(), along_.end());
            for (size_t i = 0; i < count; i++) lists[i] = along_[i].second;
        }
        halve(lists, first);
        halve(lists + first, count - first);
    }

private:
    /// From the mean of the `first` to that of the others.
    void point_axis(const uint32_t* lists, size_t count, size_t first) {
        std::fill_n(axis_.data(), d_, 0.0f);
        for (size_t i = 0; i < count; i++) {
            const float weight = i < first ? -1 / float(first) : 1 / float(count - first);
            kernels_.combine(d_, 1, axis_.data(), weight, model_.rotated_centroid(lists[i]), axis_.data());
        }
    }

    const Model& model_;
    const Kernels& kernels_;
    const size_t d_, run_;
    Buffer<float> axis_;
    std::vector<std::pair<float, uint32_t>> along_;
};

}  // namespace

std::vector<uint32_t> lists_in_runs(const Model& model, size_t run) {
    std::vector<uint32_t> lists(model.nlist);
    std::iota(lists.begin(), lists.end(), 0);
    Halver(model, run).halve(lists.data(), lists.size());
    return lists;
}

}  // namespace rslm
