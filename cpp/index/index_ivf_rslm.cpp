// IndexIVFRslm: construction, and single codes.
#include "index/index_ivf_rslm.h"

#include "index/memory_limit.h"

namespace faiss_rslm {
namespace {

// The least that a trained index takes: an empty list, and its centroid in the quantizer and in the model.
constexpr size_t kBytesPerList = 64, kBytesPerCoordinate = 9;

// Faiss's constructor dereferences the quantizer, and leaks its lists if it throws.
faiss::Index* checked_quantizer(faiss::Index* quantizer, size_t d, idx_t nlist, faiss::MetricType metric) {
    is_l2(metric);
    if (!quantizer) fail("an IVF index needs a quantizer");
    if (size_t(quantizer->d) != d) {
        fail("the quantizer has d=" + std::to_string(quantizer->d) + ", the index d=" + std::to_string(d));
    }
    if (nlist < 1 || nlist > INT32_MAX)
        fail("nlist must be from 1 to 2147483647, not " + std::to_string(nlist));
    check_memory(double(nlist) * double(kBytesPerList + kBytesPerCoordinate * d),
                 std::to_string(nlist) + " lists of d=" + std::to_string(d));
    return quantizer;
}

float spill_of(const std::string& codec) {
    const size_t at = codec.find('_');
    if (at == std::string::npos) return 0;
    if (codec.substr(at) == "_spill") return 1;
    for (int percent = 1; percent <= 100; percent++) {
        if (codec.substr(at) == "_spill" + std::to_string(percent)) return float(percent) / 100;
    }
    fail("unknown ending '" + codec.substr(at) +
         "' of a codec: use _spill, or a percentage from _spill1 to _spill100");
}

}  // namespace

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t dimension, idx_t lists, const std::string& codec,
                           faiss::MetricType metric)
    : IndexIVFRslm(coarse, lists, reporting([&] {
                       return std::make_shared<const rslm::Codec>(dimension,
                                                                  codec.substr(0, codec.find('_')));
                   }),
                   spill_of(codec), metric) {}

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t lists, std::shared_ptr<const rslm::Codec> codec,
                           float share, faiss::MetricType metric)
    : IndexIVF(checked_quantizer(coarse, codec->d, lists, metric), codec->d, lists, codec->code_size, metric,
               false),
      k_factor(default_k_factor(*codec)),
      codec_(std::move(codec)) {
    replace_invlists(new BlockedInvertedLists(nlist, code_size), true);
    set_spill(share);
    is_trained = is_trained && codec_->is_trained();
    if (is_trained) validate_and_refresh_model();
}

void IndexIVFRslm::assign_lists(const rslm::IndexModel& model, size_t n, const float* x, idx_t* lists) const {
    if (!quantizer_is_plain(model)) return quantizer->assign(idx_t(n), x, lists);
    in_long_parts(n, (nlist + kCodingWork) * d, 16, 1024, [&](size_t begin, size_t end) {
        model.router->assign(end - begin, x + begin * d, lists + begin, rslm::thread_router_scratch());
    });
}

void IndexIVFRslm::encode_rows(const rslm::IndexModel& model, size_t n, const float* x, const idx_t* lists,
                               uint8_t* codes, bool with_lists) const {
    has_encoded_ = true;
    const size_t prefix = with_lists ? coarse_code_size() : 0, stride = prefix + code_size;
    constexpr size_t kBatch = rslm::kMatrixBatch;
    const auto encode = [&](size_t batch, rslm::Scratch& scratch) {
        const float* vectors[kBatch];
        uint8_t* rows[kBatch];
        size_t their_lists[kBatch], count = 0;
        for (size_t i = batch * kBatch; i < std::min(n, (batch + 1) * kBatch); i++) {
            uint8_t* code = codes + i * stride;
            if (lists[i] < 0) {  // Faiss's mark for a vector that is to be skipped
                std::fill_n(code, stride, 0);
                continue;
            }
            model.check_list(lists[i]);
            if (with_lists) encode_listno(lists[i], code);
            vectors[count] = x + i * d;
            rows[count] = code + prefix;
            their_lists[count++] = size_t(lists[i]);
        }
        model.encode_batch(count, vectors, their_lists, projected, rows, scratch);
    };
    const size_t least = rslm::ceil_div(8192 / kBatch, d);
    in_long_parts(rslm::ceil_div(n, kBatch), kBatch * coding_work(*codec_), least, 16 * least,
                  [&](size_t begin, size_t end) {
                      for (size_t batch = begin; batch < end; batch++) encode(batch, rslm::thread_scratch(d));
                  });
}

void IndexIVFRslm::encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                                  bool with_lists) const {
    check_rows(n, d, x);
    encode_rows(*model_for_encoding(), n, x, lists, codes, with_lists);
}

void IndexIVFRslm::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    const ModelPtr current = model_for_encoding();
    check_rows(n, d, x);
    std::vector<idx_t> lists(n);
    assign_lists(*current, n, x, lists.data());
    encode_rows(*current, n, x, lists.data(), codes, true);
}

void IndexIVFRslm::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
    const ModelPtr current = refreshed_model(Compare::kSample);
    check_count(n);
    for_each_row(n, *codec_, [&](size_t i, rslm::Scratch& scratch) {
        current->check_list(lists[i]);
        current->decode(codes + i * code_size, lists[i], x + i * d, scratch);
    });
}

void IndexIVFRslm::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    const ModelPtr current = refreshed_model(Compare::kSample);
    const size_t prefix = coarse_code_size();
    check_count(n);
    for_each_row(n, *codec_, [&](size_t i, rslm::Scratch& scratch) {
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
