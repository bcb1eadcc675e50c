#include "routing/tree.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// A search scans this many children for each root of their number, and this many for each that it is to find.
constexpr double kScannedPerRoot = 6, kScannedPerResult = 64;

}  // namespace

size_t Tree::opened(size_t count) const {
    const double children = double(parent_of.size());
    const double share =
        breadth * (kScannedPerRoot * std::sqrt(children) + kScannedPerResult * count) / children;
    return share < 1 ? size_t(std::ceil(share * size)) : size;
}

TreeRouter::TreeRouter(const Centroids& all, std::shared_ptr<const Tree> shape)
    : Router(all),
      tree(std::move(shape)),
      parents_(all.kernels, all.rotation, all.l2, tree->size, tree->parents.data()),
      parent_bytes_(parents_, tree->size),
      families_(tree->size),
      list_of_slot_(lay_out_families()),
      bytes_(all, list_of_slot_.size(), list_of_slot_.data()) {}

// Slots that only fill up a block name list 0. No scan reaches them.
std::vector<uint32_t> TreeRouter::lay_out_families() {
    for (uint32_t parent : tree->parent_of) families_[parent].size++;
    size_t slots = 0;
    for (Family& family : families_) {
        family.first_slot = uint32_t(slots);
        slots += round_up(std::exchange(family.size, 0), kBlock);
    }
    std::vector<uint32_t> lists(slots);
    for (uint32_t list = 0; list < tree->parent_of.size(); list++) {
        Family& family = families_[tree->parent_of[list]];
        lists[family.first_slot + family.size++] = list;
    }
    return lists;
}

void TreeRouter::nominate_parents(const RoutedVector* vectors, size_t n, size_t opened, Shortlist* nominees,
                                  RouterScratch& scratch) const {
    const size_t stride = round_up(padded(centroids.d), 64);
    int8_t* entries = scratch.entries.ensure(n * stride);
    QueryTable tables[kMaxScanQueries];
    QueryScan scans[kMaxScanQueries];
    for (size_t i = 0; i < n; i++) {
        nominees[i].reset(centroids.kernels, opened, 3 * opened + 128);
        scans[i] = parent_bytes_.prepare(vectors[i], tables[i], entries + i * stride, nominees[i], scratch);
    }
    parent_bytes_.scan(0, tree->size, nullptr, scans, n);
}

// In float, as the bounds differ between SIMD levels and the choice must not.
size_t TreeRouter::rank_parents(const RoutedVector& vector, Shortlist& nominees, size_t opened,
                                std::vector<Family>& out, RouterScratch& scratch) const {
    const Kernels& kernels = centroids.kernels;
    nominees.tighten();
    for (size_t i = 0; i < nominees.size; i++) {
        const float* parent = parents_.rotated(nominees.offset[i]);
        nominees.upper[i] = centroids.l2 ? -kernels.offset_terms(centroids.d, vector.rotated, parent).squared
                                         : kernels.inner(centroids.d, vector.rotated, parent);
    }
    const uint32_t* order = nominees.order(scratch.ranking);
    out.resize(std::min(opened, nominees.size));
    size_t children = 0;
    for (size_t i = 0; i < out.size(); i++) children += (out[i] = families_[nominees.offset[order[i]]]).size;
    return children;
}

void TreeRouter::nominate(const RoutedVector* vectors, size_t n, size_t count, RouterScratch& scratch) const {
    if (n == 0) return;
    thread_local std::vector<Family> thread_families;
    std::vector<Family>& open = thread_families;
    const size_t usual = tree->opened(count);
    scratch.fit(centroids.d);
    nominate_parents(vectors, n, usual, scratch.nominees, scratch);
    for (size_t i = 0; i < n; i++) {
        Shortlist& out = scratch.nominees[i];
        for (size_t opened = usual;
             rank_parents(vectors[i], out, opened, open, scratch) < count && opened < tree->size;) {
            opened = std::min(2 * opened, tree->size);
            nominate_parents(vectors + i, 1, opened, &out, scratch);
        }
        out.reset(centroids.kernels, count, count == 1 ? 32 : 3 * count + 128);
        QueryTable table;
        const QueryScan scan = bytes_.prepare(vectors[i], table, scratch.entries.data(), out, scratch);
        for (size_t at = 0; at < open.size(); at++) {
            const Family& next = open[std::min(at + 1, open.size() - 1)];
            bytes_.scan(open[at].first_slot, open[at].size, bytes_.block_of(next.first_slot), &scan, 1);
        }
        out.tighten();
        for (size_t j = 0; j < out.size; j++) out.offset[j] = list_of_slot_[out.offset[j]];
    }
}

}  // namespace rslm
