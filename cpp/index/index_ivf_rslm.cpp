// IndexIVFRslm: construction, and single codes.
#include "index/index_ivf_rslm.h"

#include "index/memory_limit.h"

namespace faiss_rslm {
namespace {

// The least that a trained index takes: an empty list, and its centroid in the quantizer and in the model().
constexpr size_t kBytesPerList = 64, kBytesPerCoordinate = 9;
constexpr int kUsualLinks = 16;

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

/// Takes `word`, and a number from 1 to `most` if one follows, off the front of `ending`. Returns that
/// number, or `usual`; 0 if the word is not there.
int take_word(std::string& ending, const std::string& word, int usual, int most) {
    const std::string first = ending.substr(0, ending.find('_', 1));
    for (int number = 0; number <= most; number++) {
        if (first != (number == 0 ? word : word + std::to_string(number))) continue;
        ending.erase(0, first.size());
        return number == 0 ? usual : number;
    }
    return 0;
}

}  // namespace

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t dimension, idx_t lists, const std::string& codec,
                           faiss::MetricType metric)
    : IndexIVFRslm(coarse, lists, reporting([&] {
                       return std::make_shared<const rslm::Codec>(dimension,
                                                                  codec.substr(0, codec.find('_')));
                   }),
                   codec.substr(std::min(codec.size(), codec.find('_'))), metric) {}

IndexIVFRslm::IndexIVFRslm(faiss::Index* coarse, idx_t lists, std::shared_ptr<const rslm::Codec> codec,
                           const std::string& ending, faiss::MetricType metric)
    : IndexIVF(checked_quantizer(coarse, codec->d, lists, metric), codec->d, lists, codec->code_size, metric,
               false),
      k_factor(default_k_factor(*codec)),
      codec_(std::move(codec)) {
    std::string left = ending;
    const int percent = take_word(left, "_spill", 100, 100);
    links_ = size_t(take_word(left, "_links", kUsualLinks, rslm::kMaxLinks));
    if (!left.empty()) {
        fail("unknown ending '" + ending +
             "' of a codec: use _spill, or a percentage from _spill1 to _spill100; "
             "and then _links, or a count from _links1 to _links64");
    }
    replace_invlists(new BlockedInvertedLists(nlist, code_size), true);
    restore_spill(float(percent) / 100, percent % 100 == 0 ? FLT_MAX : NAN);
    is_trained = is_trained && codec_->is_trained();
    if (is_trained) bind(Need::kStore);
}

void IndexIVFRslm::assign_lists(size_t n, const float* x, idx_t* lists) const {
    if (!model().by_distance && !quantizer_is_plain()) return quantizer->assign(idx_t(n), x, lists);
    in_long_parts(n, (nlist + kCodingWork) * d, 16, 1024, [&](size_t begin, size_t end) {
        if (!model().by_distance)
            return model().router->assign(end - begin, x + begin * d, lists + begin,
                                          rslm::thread_router_scratch());
        model().by_distance->find(end - begin, x + begin * d, 1,
                                  [&](size_t i, const rslm::ProbedList* best, size_t found) {
                                      lists[begin + i] = found > 0 ? idx_t(best->list) : -1;
                                  });
    });
}

void IndexIVFRslm::encode_rows(size_t n, const float* x, const idx_t* lists, uint8_t* codes,
                               bool with_lists) const {
    binding_.has_encoded = true;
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
            model().check_list(lists[i]);
            if (with_lists) encode_listno(lists[i], code);
            vectors[count] = x + i * d;
            rows[count] = code + prefix;
            their_lists[count++] = size_t(lists[i]);
        }
        model().encode_batch(count, vectors, their_lists, projected, rows, scratch);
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
    const Reader reader(*this, Need::kModel, Compare::kAll);
    encode_rows(n, x, lists, codes, with_lists);
}

void IndexIVFRslm::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    const Reader reader(*this, Need::kModel, Compare::kAll);
    check_rows(n, d, x);
    std::vector<idx_t> lists(n);
    assign_lists(n, x, lists.data());
    encode_rows(n, x, lists.data(), codes, true);
}

void IndexIVFRslm::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const {
    const Reader reader(*this, Need::kModel);
    check_count(n);
    for_each_row(n, *codec_, [&](size_t i, rslm::Scratch& scratch) {
        model().check_list(lists[i]);
        model().decode(codes + i * code_size, lists[i], x + i * d, scratch);
    });
}

void IndexIVFRslm::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    const Reader reader(*this, Need::kModel);
    const size_t prefix = coarse_code_size();
    check_count(n);
    for_each_row(n, *codec_, [&](size_t i, rslm::Scratch& scratch) {
        const uint8_t* code = codes + i * (prefix + code_size);
        model().decode(code + prefix, decode_listno(code), x + i * d, scratch);
    });
}

void IndexIVFRslm::decode_at(idx_t list, idx_t offset, float* x) const {
    if (size_t(list) >= nlist || size_t(offset) >= invlists->list_size(list)) {
        fail("there is no vector at offset " + std::to_string(offset) + " of list " + std::to_string(list));
    }
    const uint8_t* code = invlists->get_single_code(list, offset);
    model().decode(code, list, x, rslm::thread_scratch(d));
    invlists->release_codes(list, code);
}

void IndexIVFRslm::reconstruct_from_offset(int64_t list, int64_t offset, float* x) const {
    const Reader reader(*this, Need::kLists);
    decode_at(list, offset, x);
}

void IndexIVFRslm::reconstruct(idx_t id, float* x) const {
    const Reader reader(*this, Need::kLists);
    IndexIVF::reconstruct(id, x);
}

void IndexIVFRslm::reconstruct_n(idx_t first, idx_t n, float* x) const {
    const Reader reader(*this, Need::kLists);
    IndexIVF::reconstruct_n(first, n, x);
}

}  // namespace faiss_rslm
