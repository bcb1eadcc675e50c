#include "routing/tree.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// A search scans this many children, and more for each root of their number and for each that it is to find.
constexpr double kLeastScanned = 240, kScannedPerRoot = 2.5, kScannedPerResult = 36;

}  // namespace

size_t Tree::opened(size_t count) const {
    const double children = double(parent_of.size());
    const double share = breadth *
                         (kLeastScanned + kScannedPerRoot * std::sqrt(children) + kScannedPerResult * count) /
                         children;
    return share < 1 ? size_t(std::ceil(share * size)) : size;
}

TreeRouter::TreeRouter(const Centroids& all, std::shared_ptr<const Tree> shape)
    : Router(all),
      tree(std::move(shape)),
      parents_(all.kernels, all.rotation, all.l2, tree->size, tree->parents.data(), all.warp),
      rounded_parents_(parents_, tree->size),
      families_(tree->size),
      list_of_slot_(lay_out_families()),
      rounded_(all, list_of_slot_.size(), list_of_slot_.data()) {}

// Slots that only fill up a block name list 0. No scan reaches them.
std::vector<uint32_t> TreeRouter::lay_out_families() {
    for (uint32_t parent : tree->parent_of) families_[parent].size++;
    size_t slots = 0;
    for (SlotRange& family : families_) {
        family.first = uint32_t(slots);
        slots += round_up(std::exchange(family.size, 0), kBlock);
    }
    std::vector<uint32_t> lists(slots);
    for (uint32_t list = 0; list < tree->parent_of.size(); list++) {
        SlotRange& family = families_[tree->parent_of[list]];
        lists[family.first + family.size++] = list;
    }
    return lists;
}

// The bounds differ between SIMD levels and the choice must not, so those that they leave in doubt are scored
// in float.
size_t TreeRouter::open_families(const RoutedVector& vector, Shortlist& nominees, size_t opened,
                                 std::vector<SlotRange>& out, RouterScratch& scratch) const {
    const Kernels& kernels = centroids.kernels;
    nominees.tighten();
    if (nominees.size > opened) {
        const float sure = nominees.sure_floor(opened);
        for (size_t i = 0; i < nominees.size; i++) {
            const float* parent = parents_.rotated(nominees.offset[i]);
            nominees.upper[i] = nominees.lower[i] >= sure ? nominees.lower[i]
                                : centroids.l2
                                    ? -kernels.offset_terms(centroids.d, vector.rotated, parent).squared
                                    : kernels.inner(centroids.d, vector.rotated, parent);
        }
        nominees.settle(opened, scratch.ranking);
    }
    out.resize(nominees.size);
    size_t children = 0;
    for (size_t i = 0; i < out.size(); i++) children += (out[i] = families_[nominees.offset[i]]).size;
    return children;
}

void TreeRouter::nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const {
    if (n == 0) return;
    thread_local std::vector<SlotRange> thread_families;
    std::vector<SlotRange>& open = thread_families;
    const size_t usual = tree->opened(count);
    const SlotRange all_parents{0, uint32_t(tree->size)};
    if (usual < tree->size) rounded_parents_.nominate(vectors, n, usual, scratch);
    for (size_t i = 0; i < n; i++) {
        Shortlist& out = scratch.nominees[i];
        size_t opened = usual;
        while (opened < tree->size && open_families(vectors[i], out, opened, open, scratch) < count) {
            opened = std::min(2 * opened, tree->size);
            rounded_parents_.nominate_among(vectors[i], &all_parents, 1, opened, out, scratch);
        }
        const std::vector<SlotRange>& families = opened < tree->size ? open : families_;
        rounded_.nominate_among(vectors[i], families.data(), families.size(), count, out, scratch);
        for (size_t j = 0; j < out.size; j++) out.offset[j] = list_of_slot_[out.offset[j]];
    }
}

}  // namespace rslm
