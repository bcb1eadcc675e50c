// IndexIVFRslm: training the quantizer, and the sample that the codec is trained on.
#include <cstdio>
#include <numeric>
#include <random>

#include "index/index_ivf_rslm.h"
#include "index/index_tree.h"
#include "index/kmeans_index.h"
#include "index/training_threads.h"
#include "routing/tree_training.h"

namespace faiss_rslm {
namespace {

/// The list of each training vector, where k-means has found that for all of them. Else empty.
using KnownLists = std::vector<uint32_t>;

// Faiss draws the sample for an encoder with this seed, whatever that of k-means.
constexpr int64_t kEncoderSeed = 1234;

/// `count` of the numbers below `n`, in random order.
std::vector<uint32_t> draw_rows(size_t n, size_t count, int64_t seed) {
    std::vector<int> order(n);
    faiss::rand_perm(order.data(), n, seed);
    return {order.begin(), order.begin() + count};
}

bool asks_for_super_kmeans([[maybe_unused]] const faiss::ClusteringParameters& cp) {
#if RSLM_FAISS_ABI >= 11501
    return cp.use_super_kmeans;
#else
    return false;
#endif
}

/// Whether the options are ones that training level by level can honour.
bool suit_a_tree(const faiss::ClusteringParameters& cp) {
    return cp.nredo == 1 && !cp.int_centroids && int(cp.init_method) == 0 && cp.max_points_per_centroid > 0;
}

KnownLists train_by_levels(const faiss::IndexIVF& index, IndexTree& quantizer, size_t n, const float* x) {
    const faiss::ClusteringParameters& cp = index.cp;
    const std::vector<uint32_t> rows = draw_rows(n, std::min(n, index.nlist * cp.max_points_per_centroid),
                                                 cp.seed < 0 ? std::random_device()() : cp.seed);
    if (idx_t(n) < idx_t(index.nlist) * cp.min_points_per_centroid) {
        std::fprintf(
            stderr,
            "WARNING %zu vectors are few for %zu lists: cp.min_points_per_centroid asks for %d each\n", n,
            index.nlist, cp.min_points_per_centroid);
    }
    if (index.verbose || cp.verbose)
        std::printf("Training a tree of %zu lists on %zu vectors\n", index.nlist, rows.size());
    const rslm::Kmeans kmeans{is_l2(quantizer.metric_type), cp.spherical};
    rslm::TrainedTree trained =
        rslm::train_tree(kmeans, {x, size_t(index.d), rows.size(), rows.data()}, index.nlist,
                         size_t(std::max(0, cp.niter)), TrainingThreads());
    quantizer.replace(std::move(trained.centroids), std::move(trained.tree));
    KnownLists lists(rows.size() == n ? n : 0);
    for (size_t i = 0; i < lists.size(); i++) lists[rows[i]] = trained.nearest[i];
    return lists;
}

void train_by_distance(faiss::IndexIVF& index, const rslm::Warp* warp, size_t n, const float* x) {
    const faiss::ClusteringParameters& cp = index.cp;
    n = std::min<size_t>(n, INT32_MAX);
    const std::vector<uint32_t> rows =
        draw_rows(n, std::min(n, index.nlist * std::max(1, cp.max_points_per_centroid)),
                  cp.seed < 0 ? std::random_device()() : cp.seed);
    const std::vector<float> centroids =
        rslm::train_nearest_lists({x, size_t(index.d), rows.size(), rows.data()}, warp, index.nlist,
                                  size_t(std::max(0, cp.niter)), TrainingThreads());
    if (!index.quantizer->is_trained) index.quantizer->train(idx_t(index.nlist), centroids.data());
    index.quantizer->reset();
    index.quantizer->add(idx_t(index.nlist), centroids.data());
}

/// For so few centroids Faiss's own search is as quick as ours, which first rotates and rounds each vector.
bool leaves_search_to_faiss(const faiss::IndexIVF& index) {
    return index.nlist < 32 && is_flat(*index.quantizer);
}

/// Faiss's own k-means, on our search for the nearest centroids.
KnownLists train_at_once(faiss::IndexIVF& index, faiss::MetricType metric, size_t n, const float* x) {
    KmeansIndex centroids(index.d, metric);
    const auto take_back = [](faiss::IndexIVF* lent_to) { lent_to->clustering_index = nullptr; };
    const std::unique_ptr<faiss::IndexIVF, decltype(take_back)> loan(&index, take_back);
    index.clustering_index = &centroids;
    index.train_q1(n, x, index.verbose, index.metric_type);
    return centroids.nearest_if_known(n, x);
}

// `quantizer_trains_alone` is 0 for k-means by the quantizer's own search, 1 for none, and 2 for k-means
// under L2.
KnownLists train_quantizer(faiss::IndexIVF& index, size_t n, const float* x) {
    faiss::Index& quantizer = *index.quantizer;
    const char how = index.quantizer_trains_alone;
    auto* tree = dynamic_cast<IndexTree*>(&quantizer);
    const bool known_metric =
        quantizer.metric_type == faiss::METRIC_L2 || quantizer.metric_type == faiss::METRIC_INNER_PRODUCT;
    if (!index.clustering_index && !leaves_search_to_faiss(index) && !asks_for_super_kmeans(index.cp) &&
        n <= INT32_MAX) {
        if (tree && how != 1 && suit_a_tree(index.cp)) return train_by_levels(index, *tree, n, x);
        if (how == 2) return train_at_once(index, faiss::METRIC_L2, n, x);
        if (how == 0 && known_metric && (tree || is_flat(quantizer)))
            return train_at_once(index, quantizer.metric_type, n, x);
    }
    index.train_q1(n, x, index.verbose, index.metric_type);
    return {};
}

/// The quantizer's list for each row of `x`, by our own search where that gives the same.
void assign_sample(const faiss::IndexIVF& index, const float* centroids, size_t n, const float* x,
                   idx_t* lists) {
    const auto* tree = dynamic_cast<const IndexTree*>(index.quantizer);
    if (index.quantizer->metric_type != index.metric_type || leaves_search_to_faiss(index) ||
        !(tree || is_flat(*index.quantizer)))
        return index.quantizer->assign(idx_t(n), x, lists);
    const rslm::CentroidSearch search(is_l2(index.metric_type), index.d, index.nlist, centroids,
                                      tree ? tree->tree() : nullptr);
    TrainingThreads().share(n, search.work(1), 0.9, [&](size_t begin, size_t end) {
        search.find({x, size_t(index.d), n}, begin, end, 1,
                    [&](size_t i, const rslm::ProbedList* best, size_t found) {
                        lists[i] = found > 0 ? idx_t(best->list) : -1;
                    });
    });
}

/// The same for lists by distance.
void assign_by_distance(const rslm::Codec& codec, const rslm::Assignment& assignment, size_t nlist,
                        const float* vectors, size_t n, const float* x, idx_t* lists) {
    rslm::check_centroids(codec.d, nlist, vectors);
    const rslm::Centroids centroids(codec.kernels, codec.rotation, false, nlist, vectors);
    const rslm::NearestLists nearest(centroids, assignment.warp);
    TrainingThreads().share(n, nlist * codec.d, 0.9, [&](size_t begin, size_t end) {
        nearest.find(end - begin, x + begin * codec.d, 1,
                     [&](size_t i, const rslm::ProbedList* best, size_t found) {
                         lists[begin + i] = found > 0 ? idx_t(best->list) : -1;
                     });
    });
}

}  // namespace

void IndexIVFRslm::train(idx_t n, const float* x) {
    const auto turn = turn_at(guarded_.gate);
    check_rows(n, d, x);
    if (!quantizer) fail("an IVF index needs a quantizer");
    if (quantizer->d != d)
        fail("the quantizer has d=" + std::to_string(quantizer->d) + ", the index d=" + std::to_string(d));
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (ntotal > 0 && is_trained) return;  // stored codes depend on the centroids and their scales
    const bool ready = quantizer->is_trained && size_t(quantizer->ntotal) == nlist;
    if (!ready && quantizer_trains_alone != 1 && size_t(n) < nlist) {
        fail("training " + std::to_string(nlist) + " lists needs at least as many vectors, not " +
             std::to_string(n));
    }
    const rslm::Gate::Closed closed(guarded_.gate);
    KnownLists known;
    if (!ready && by_distance() && quantizer_trains_alone != 1) {
        reporting([&] { train_by_distance(*this, assignment_.warp.get(), n, x); });
    } else if (!ready) {
        known = reporting([&] { return train_quantizer(*this, n, x); });
    }
    const std::vector<float> centroids = quantizer_centroids();

    const size_t count = size_t(std::min(n, train_encoder_num_vectors()));
    std::vector<uint32_t> rows(count);
    std::iota(rows.begin(), rows.end(), 0);
    if (count < size_t(n)) rows = draw_rows(std::min<size_t>(n, INT32_MAX), count, kEncoderSeed);
    std::vector<float> residuals;
    residuals.reserve(count * d);
    for (size_t row : rows) residuals.insert(residuals.end(), x + row * d, x + (row + 1) * d);
    std::vector<idx_t> lists(count);
    reporting([&] {
        if (by_distance())
            return assign_by_distance(*codec_, assignment_, nlist, centroids.data(), count, residuals.data(),
                                      lists.data());
        if (known.empty()) assign_sample(*this, centroids.data(), count, residuals.data(), lists.data());
    });
    for (size_t i = 0; i < count; i++) {
        if (!known.empty()) lists[i] = known[rows[i]];
        if (size_t(lists[i]) >= nlist) continue;
        for (int j = 0; j < d; j++) residuals[i * d + j] -= centroids[lists[i] * d + j];
    }
    train_encoder(idx_t(count), residuals.data(), lists.data());
    is_trained = true;
}

}  // namespace faiss_rslm
