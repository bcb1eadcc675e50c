// IndexIVFRslm: training, and single codes.
#include "index/index_ivf_rslm.h"

#include <cmath>
#include <cstring>
#include <typeinfo>

namespace faiss_rslm {
namespace {

// A list's scale is one mean: this many points a list settle it.
constexpr idx_t kScalePointsPerList = 64, kLeastScalePoints = 16384;

// Faiss's constructor dereferences the quantizer, and leaks its lists if it throws.
faiss::Index* checked_quantizer(faiss::Index* quantizer, size_t d, idx_t nlist, faiss::MetricType metric) {
    is_l2(metric);
    if (!quantizer) fail("an IVF index needs a quantizer");
    if (size_t(quantizer->d) != d) {
        fail("the quantizer has d=" + std::to_string(quantizer->d) + ", the index d=" + std::to_string(d));
    }
    if (nlist < 1 || nlist > INT32_MAX)
        fail("nlist must be from 1 to 2147483647, not " + std::to_string(nlist));
    return quantizer;
}

}  // namespace

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t dimension, idx_t lists, const std::string& codec,
                           faiss::MetricType metric)
    : IndexIVFRslm(coarse, lists,
                   reporting([&] { return std::make_shared<const rslm::Codec>(dimension, codec); }), metric) {
}

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t lists, std::shared_ptr<const rslm::Codec> codec,
                           faiss::MetricType metric)
    : IndexIVF(checked_quantizer(coarse, codec->d, lists, metric), codec->d, lists, codec->code_size, metric,
               false),
      k_factor(default_k_factor(*codec)),
      codec_(std::move(codec)) {
    replace_invlists(new BlockedInvertedLists(nlist, code_size), true);
    if (is_trained) validate_and_refresh_model();
}

std::vector<float> IndexIVFRslm::quantizer_centroids() const {
    if (!quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) {
        fail("the quantizer must hold nlist=" + std::to_string(nlist) +
             " centroids of d=" + std::to_string(d));
    }
    std::vector<float> centroids(nlist * d);
    for (size_t list = 0; list < nlist; list++) quantizer->reconstruct(idx_t(list), &centroids[list * d]);
    return centroids;
}

bool IndexIVFRslm::quantizer_has(const rslm::IndexModel& model, size_t list) const {
    if (!quantizer || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return false;
    std::vector<float> centroid(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    return std::equal(centroid.begin(), centroid.end(), model.centroid(list));
}

// faiss.contrib's permute_invlists reorders the quantizer behind our back. Every list would then be searched
// for, and decoded with, another list's centroid.
void IndexIVFRslm::check_order(const rslm::IndexModel& model, size_t list) const {
    if (quantizer != model_source_ || quantizer->d != d || size_t(quantizer->ntotal) != nlist) return;
    thread_local std::vector<float> centroid;
    centroid.resize(d);
    quantizer->reconstruct(idx_t(list), centroid.data());
    const auto is_of = [&](size_t other) {
        return std::memcmp(centroid.data(), model.centroid(other), d * sizeof(float)) == 0;
    };
    if (is_of(list)) return;
    for (size_t other = 0; other < nlist; other++) {
        if (is_of(other)) {
            fail(
                "the quantizer's centroids have been reordered, and Rslm lists cannot follow: "
                "put them back in their old order");
        }
    }
}

bool IndexIVFRslm::quantizer_is_plain(const rslm::IndexModel& model) const {
    if (quantizer != model_source_ || quantizer->metric_type != metric_type ||
        size_t(quantizer->ntotal) != model.nlist)
        return false;
    const std::type_info& type = typeid(*quantizer);
    return type == typeid(faiss::IndexFlat) || type == typeid(faiss::IndexFlatL2) ||
           type == typeid(faiss::IndexFlatIP);
}

// Null arguments stand for the quantizer's centroids, and for scales of 1.
void IndexIVFRslm::adopt(const float* centroids, const float* scales) const {
    const std::vector<float> own = quantizer_centroids(), ones(scales ? 0 : nlist, 1.0f);
    const bool follows = !centroids || std::equal(own.begin(), own.end(), centroids);
    if (!centroids) centroids = own.data();
    for (size_t i = 0; i < own.size(); i++) {
        if (!(std::abs(centroids[i]) <= 2e15f))
            fail("centroid " + std::to_string(i / d) + " is not finite, or too long");
    }
    model_ = std::make_shared<const rslm::IndexModel>(codec_, is_l2(metric_type), nlist, centroids,
                                                      scales ? scales : ones.data());
    model_source_ = follows ? quantizer : nullptr;
    auto* blocked = dynamic_cast<BlockedInvertedLists*>(invlists);
    if (blocked && blocked->nlist == nlist && blocked->code_size == codec_->code_size &&
        blocked->holds_nothing())
        blocked->model = model_;
}

IndexIVFRslm::ModelPtr IndexIVFRslm::validate_and_refresh_model() const {
    if (!is_trained) fail("the index is not trained: call train first");
    if (!quantizer || !invlists) fail("the index has no quantizer, or no inverted lists");
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (size_t(d) != codec_->d || code_size != codec_->code_size || invlists->code_size != code_size ||
        invlists->nlist != nlist) {
        fail("d, nlist and code_size cannot change once the index is made");
    }
    std::unique_lock<std::mutex> lock(model_mutex_);
    // While the index is empty, users may fill or swap the quantizer by hand.
    const bool outdated =
        model_ && ntotal == 0 && model_source_ &&
        (model_->nlist != nlist || !quantizer_has(*model_, 0) || !quantizer_has(*model_, nlist - 1));
    if (!model_ || outdated) adopt(nullptr, nullptr);
    if (model_->l2 != is_l2(metric_type) || model_->nlist != nlist)
        fail("the metric and nlist cannot change after training");
    ModelPtr current = model_;
    lock.unlock();
    if (ntotal > 0) {  // a sample, as this is on the path of every search
        check_order(*current, 0);
        check_order(*current, nlist - 1);
    }
    return current;
}

void IndexIVFRslm::train(idx_t n, const float* x) {
    check_rows(n, d, x);
    if (!quantizer) fail("an IVF index needs a quantizer");
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (ntotal > 0 && is_trained) return;  // stored codes depend on the centroids and their scales
    const bool ready = quantizer->is_trained && size_t(quantizer->ntotal) == nlist;
    if (!ready && quantizer_trains_alone != 1 && size_t(n) < nlist) {
        fail("training " + std::to_string(nlist) + " lists needs at least as many vectors, not " +
             std::to_string(n));
    }
    // Faiss asks for the centroids inside an OpenMP region, where a quantizer that has none to give would
    // abort.
    if (!ready) train_q1(size_t(n), x, verbose, metric_type);
    quantizer_centroids();
    IndexIVF::train(n, x);
}

idx_t IndexIVFRslm::train_encoder_num_vectors() const {
    return std::max(kLeastScalePoints, kScalePointsPerList * idx_t(nlist));
}

// Under inner product Faiss trains unit centroids, which lie far from the means of their lists.
// A scale is the mean of <x, c> / |c|^2 = 1 + <residual, c> / |c|^2.
void IndexIVFRslm::train_encoder(idx_t n, const float* residuals, const idx_t* assign) {
    if (ntotal > 0 && model_) return;
    const std::vector<float> centroids = quantizer_centroids();
    std::vector<double> sums(nlist), counts(nlist);
    double all_sums = 0, all_counts = 0;
    for (idx_t i = 0; assign && i < n; i++) {
        if (size_t(assign[i]) >= nlist) continue;
        const float *c = &centroids[assign[i] * d], *r = residuals + i * d;
        double along = 0, squared = 0;
        for (int j = 0; j < d; j++) {
            along += double(r[j]) * c[j];
            squared += double(c[j]) * c[j];
        }
        if (!(squared > 1e-30) || !std::isfinite(along)) continue;
        sums[assign[i]] += along / squared;
        counts[assign[i]]++;
        all_sums += along / squared;
        all_counts++;
    }
    // A list that no point fell in has a unit centroid like the others, or under L2 one that is its own mean.
    const double usual = all_counts > 0 && !is_l2(metric_type) ? all_sums / all_counts : 0;
    std::vector<float> scales(nlist);
    for (size_t list = 0; list < nlist; list++)
        scales[list] = float(1 + (counts[list] > 0 ? sums[list] / counts[list] : usual));
    adopt(nullptr, scales.data());
}

void IndexIVFRslm::get_anchors(float* centroids, float* scales) const {
    const ModelPtr current = validate_and_refresh_model();
    for (size_t list = 0; list < nlist; list++) {
        if (centroids) std::copy_n(current->centroid(list), d, centroids + list * d);
        scales[list] = current->scale(list);
    }
}

void IndexIVFRslm::set_anchors(const float* centroids, const float* scales) {
    if (ntotal > 0) fail("the anchors of an index cannot change while it holds vectors");
    if (!std::all_of(scales, scales + nlist, [](float scale) { return std::isfinite(scale); }))
        fail("a list's scale is not finite");
    adopt(centroids, scales);
    is_trained = true;
}

bool IndexIVFRslm::anchors_follow_quantizer() const {
    const ModelPtr current = validate_and_refresh_model();
    for (size_t list = 0; list < nlist; list++) {
        if (quantizer_has(*current, list)) continue;
        check_order(*current, list);
        return false;
    }
    return true;
}

void IndexIVFRslm::assign_lists(const rslm::IndexModel& model, size_t n, const float* x, idx_t* lists) const {
    if (!quantizer_is_plain(model)) return quantizer->assign(idx_t(n), x, lists);
    in_parts(n, 16, 1024, [&](size_t begin, size_t end) {
        model.router->assign(end - begin, x + begin * d, lists + begin, rslm::thread_router_scratch());
    });
}

void IndexIVFRslm::encode_rows(const rslm::IndexModel& model, size_t n, const float* x, const idx_t* lists,
                               uint8_t* codes, bool with_lists) const {
    const size_t prefix = with_lists ? coarse_code_size() : 0, stride = prefix + code_size;
    for_each_row(n, d, [&](size_t i, rslm::Scratch& scratch) {
        uint8_t* code = codes + i * stride;
        if (lists[i] < 0) {  // Faiss's mark for a vector that is to be skipped
            std::fill_n(code, stride, 0);
            return;
        }
        model.check_list(lists[i]);
        if (with_lists) encode_listno(lists[i], code);
        model.encode(x + i * d, lists[i], projected, code + prefix, scratch);
    });
}

void IndexIVFRslm::encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                  bool with_lists) const {
    check_rows(n, d, x);
    encode_rows(*validate_and_refresh_model(), n, x, lists, codes, with_lists);
}

void IndexIVFRslm::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    const ModelPtr current = validate_and_refresh_model();
    check_rows(n, d, x);
    std::vector<idx_t> lists(n);
    assign_lists(*current, n, x, lists.data());
    encode_rows(*current, n, x, lists.data(), codes, true);
}

void IndexIVFRslm::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
    const ModelPtr current = validate_and_refresh_model();
    check_count(n);
    for_each_row(n, d, [&](size_t i, rslm::Scratch& scratch) {
        current->check_list(lists[i]);
        current->decode(codes + i * code_size, lists[i], x + i * d, scratch);
    });
}

void IndexIVFRslm::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    const ModelPtr current = validate_and_refresh_model();
    const size_t prefix = coarse_code_size();
    check_count(n);
    for_each_row(n, d, [&](size_t i, rslm::Scratch& scratch) {
        const uint8_t* code = codes + i * (prefix + code_size);
        current->decode(code + prefix, decode_listno(code), x + i * d, scratch);
    });
}

void IndexIVFRslm::reconstruct_from_offset(int64_t list, int64_t offset, float* x) const {
    const ModelPtr current = validate_and_refresh_model();
    if (size_t(list) >= nlist || size_t(offset) >= invlists->list_size(list)) {
        fail("there is no vector at offset " + std::to_string(offset) + " of list " + std::to_string(list));
    }
    const uint8_t* code = invlists->get_single_code(list, offset);
    current->decode(code, list, x, rslm::thread_scratch(d));
    invlists->release_codes(list, code);
}

}  // namespace faiss_rslm
