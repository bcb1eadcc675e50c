// A two-level coarse quantizer.
#pragma once

#include <mutex>
#include <typeinfo>

#include "index/calls.h"
#include "routing/centroid_search.h"

namespace faiss_rslm {

/// Holds centroids as floats, under parents, and searches the children of the nearest parents.
///
/// An IndexIVFRslm trains it level by level. It takes centroids by `add` too, and then groups all anew.
class IndexTree : public faiss::Index {
public:
    IndexTree(idx_t d, faiss::MetricType metric = faiss::METRIC_L2);

    void add(idx_t n, const float* x) override;
    void reset() override;
    void reconstruct(idx_t id, float* x) const override;
    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;

    /// Multiplies the centroids that a search scans, also for an IndexIVFRslm over this. 1 at first.
    float breadth() const { return breadth_; }
    void set_breadth(float breadth);

    idx_t parent_count() const { return tree_ ? idx_t(tree_->size) : 0; }
    /// Writes `ntotal * d` and `parent_count() * d` floats, and the parent of each centroid.
    void get_tree(float* centroids, float* parents, idx_t* parent_of) const;
    /// Replaces the contents. Every parent must have a child.
    void set_tree(idx_t n, const float* centroids, idx_t count, const float* parents, const idx_t* parent_of);
    void replace(std::vector<float> centroids, std::shared_ptr<const rslm::Tree> tree);
    /// Null while this is empty.
    const std::shared_ptr<const rslm::Tree>& tree() const { return tree_; }

    /// Throws if the user has set a field that describes the contents.
    void check_unchanged() const;

private:
    std::shared_ptr<const rslm::CentroidSearch> own_search() const;
    void search_among(const faiss::IDSelector& selector, idx_t n, const float* x, idx_t k,
                      const rslm::CentroidSearch::Found& found) const;

    const size_t dimension_;
    const bool l2_;
    float breadth_ = 1;
    std::vector<float> centroids_;
    std::shared_ptr<const rslm::Tree> tree_;
    mutable std::mutex mutex_;
    /// Made when first needed. An IndexIVFRslm routes by its own copy of the centroids, and never asks for
    /// it.
    mutable std::shared_ptr<const rslm::CentroidSearch> search_;
};

/// Null unless `quantizer` is an IndexTree that holds centroids.
inline const rslm::Tree* tree_in(const faiss::Index& quantizer) {
    return typeid(quantizer) == typeid(IndexTree) ? static_cast<const IndexTree&>(quantizer).tree().get()
                                                  : nullptr;
}

/// Whether a search of `quantizer` is one of all its vectors, as floats.
inline bool is_flat(const faiss::Index& quantizer) {
    const std::type_info& type = typeid(quantizer);
    return type == typeid(faiss::IndexFlat) || type == typeid(faiss::IndexFlatL2) ||
           type == typeid(faiss::IndexFlatIP);
}

/// Makes a router that searches as `quantizer` does if that is a tree. Null, for a flat one, otherwise.
rslm::IndexModel::MakeRouter router_like(const faiss::Index& quantizer);

/// Whether `router` gives the results of `quantizer`, provided that they have the same centroids and metric.
inline bool routes_like(const rslm::Router& router, const faiss::Index& quantizer) {
    if (typeid(router) == typeid(rslm::FlatRouter)) return is_flat(quantizer);
    return static_cast<const rslm::TreeRouter&>(router).tree.get() == tree_in(quantizer);
}

}  // namespace faiss_rslm
