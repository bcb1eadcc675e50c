#include "index/index_tree.h"

#include <cfloat>
#include <cmath>

#include "index/training_threads.h"
#include "routing/tree_training.h"

namespace faiss_rslm {

IndexTree::IndexTree(idx_t dimension, faiss::MetricType metric)
    : Index(dimension, metric), dimension_(size_t(dimension)), l2_(is_l2(metric)) {
    if (dimension < 1 || dimension > 65536)
        fail("d must be from 1 to 65536, not " + std::to_string(dimension));
}

void IndexTree::check_unchanged() const {
    if (size_t(d) != dimension_ || is_l2(metric_type) != l2_ ||
        size_t(ntotal) != centroids_.size() / dimension_)
        fail("d, ntotal and the metric of a tree cannot be set");
}

void IndexTree::replace(std::vector<float> centroids, std::shared_ptr<const rslm::Tree> tree) {
    if (tree) tree->breadth = breadth_;
    centroids_ = std::move(centroids);
    tree_ = std::move(tree);
    search_ = nullptr;
    ntotal = idx_t(centroids_.size() / dimension_);
}

void IndexTree::add(idx_t n, const float* x) {
    check_unchanged();
    check_rows(n, d, x);
    if (n == 0) return;
    if (n > INT32_MAX - ntotal) fail("a tree holds at most 2147483647 centroids");
    std::vector<float> all = centroids_;
    all.insert(all.end(), x, x + n * d);
    auto tree = rslm::group_centroids(l2_, {all.data(), dimension_, size_t(ntotal + n)}, TrainingThreads());
    replace(std::move(all), std::move(tree));
}

void IndexTree::reset() {
    replace({}, nullptr);
}

void IndexTree::reconstruct(idx_t id, float* x) const {
    check_unchanged();
    if (id < 0 || id >= ntotal)
        fail("there is no centroid " + std::to_string(id) + " among " + std::to_string(ntotal));
    std::copy_n(&centroids_[id * d], d, x);
}

void IndexTree::set_breadth(float breadth) {
    if (!(breadth > 0 && std::isfinite(breadth)))
        fail("breadth must be above 0 and finite, not " + std::to_string(breadth));
    breadth_ = breadth;
    if (tree_) tree_->breadth = breadth;
}

void IndexTree::get_tree(float* centroids, float* parents, idx_t* parent_of) const {
    check_unchanged();
    if (!tree_) return;
    std::copy(centroids_.begin(), centroids_.end(), centroids);
    std::copy(tree_->parents.begin(), tree_->parents.end(), parents);
    std::copy(tree_->parent_of.begin(), tree_->parent_of.end(), parent_of);
}

void IndexTree::set_tree(idx_t n, const float* centroids, idx_t count, const float* parents,
                         const idx_t* parent_of) {
    check_unchanged();
    if (count < 1 || count > n || n > INT32_MAX)
        fail("a tree needs from 1 parent to as many as it has centroids");
    reporting([&] {
        rslm::check_centroids(d, n, centroids);
        rslm::check_centroids(d, count, parents);
    });
    std::vector<bool> has_child(count);
    for (idx_t i = 0; i < n; i++) {
        if (parent_of[i] < 0 || parent_of[i] >= count)
            fail("centroid " + std::to_string(i) + " has no parent");
        has_child[parent_of[i]] = true;
    }
    if (std::count(has_child.begin(), has_child.end(), false) > 0) fail("a parent has no centroids");
    auto tree = std::make_shared<rslm::Tree>();
    tree->size = size_t(count);
    tree->parents.assign(parents, parents + count * d);
    tree->parent_of.assign(parent_of, parent_of + n);
    replace({centroids, centroids + n * d}, std::move(tree));
}

std::shared_ptr<const rslm::CentroidSearch> IndexTree::own_search() const {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!search_)
        search_ = std::make_shared<const rslm::CentroidSearch>(l2_, d, ntotal, centroids_.data(), tree_);
    return search_;
}

// The nearest parents may have no child that passes, so this searches all that do.
void IndexTree::search_among(const faiss::IDSelector& selector, idx_t n, const float* x, idx_t k,
                             const rslm::CentroidSearch::Found& found) const {
    std::vector<uint32_t> chosen;
    for (idx_t id = 0; id < ntotal; id++) {
        if (selector.is_member(id)) chosen.push_back(uint32_t(id));
    }
    const auto search = own_search();
    const size_t count = std::min(size_t(k), chosen.size());
    in_long_parts(n, kReadingWork * d * (chosen.size() + 1), 1, 16, [&](size_t begin, size_t end) {
        rslm::Buffer<float> query(rslm::padded(d));
        std::vector<rslm::ProbedList> scored(chosen.size());
        for (size_t i = begin; i < end; i++) {
            std::copy_n(x + i * d, d, query.data());
            if (!(search->centroids.kernels.inner(d, query.data(), query.data()) < rslm::kMaxSquaredNorm))
                continue;
            for (size_t j = 0; j < chosen.size(); j++)
                scored[j] = search->centroids.probe(query.data(), chosen[j]);
            std::partial_sort(scored.begin(), scored.begin() + count, scored.end(),
                              [](const auto& a, const auto& b) {
                                  return a.score != b.score ? a.score > b.score : a.list < b.list;
                              });
            found(i, scored.data(), count);
        }
    });
}

void IndexTree::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                       const faiss::SearchParameters* params) const {
    check_unchanged();
    check_count(n);
    if (k < 1) fail("k must be at least 1");
    std::fill_n(labels, n * k, -1);
    std::fill_n(distances, n * k, l2_ ? FLT_MAX : -FLT_MAX);
    if (ntotal == 0) return;
    const rslm::CentroidSearch::Found write = [&](size_t i, const rslm::ProbedList* best, size_t count) {
        for (size_t j = 0; j < count; j++) {
            labels[i * k + j] = best[j].list;
            distances[i * k + j] = l2_ ? 0 - best[j].score : best[j].score;
        }
    };
    if (params && params->sel) return search_among(*params->sel, n, x, k, write);
    const auto search = own_search();
    const rslm::Points queries{x, dimension_, size_t(n)};
    in_long_parts(n, search->work(k), 8, 256,
                  [&](size_t begin, size_t end) { search->find(queries, begin, end, k, write); });
}

rslm::IndexModel::MakeRouter router_like(const faiss::Index& quantizer) {
    if (!tree_in(quantizer)) return nullptr;
    return [tree = static_cast<const IndexTree&>(quantizer).tree()](const rslm::Centroids& centroids) {
        return std::make_unique<const rslm::TreeRouter>(centroids, tree);
    };
}

}  // namespace faiss_rslm
