#include "index/batch_codec.h"

namespace faiss_rslm {
namespace {

// Enough rows in flight to cover the latency of memory.
constexpr size_t kRowsAhead = 24;

}  // namespace

void BatchCodec::encode(idx_t n, const float* x, const float* approximations, bool projected,
                        uint8_t* codes) const {
    const size_t d = codec_.d;
    check_rows(n, d, x, "x");
    if (approximations) check_rows(n, d, approximations, "approx");
    for_each_row(n, d, [&](size_t i, rslm::Scratch& scratch) {
        const float* anchor = scratch.zeros.data();
        if (approximations) {
            codec_.rotate(approximations + i * d, scratch.approximation.data(), scratch);
            anchor = scratch.approximation.data();
        }
        codec_.encode(x + i * d, anchor, 1, projected, codes + i * codec_.code_size, scratch);
    });
}

void BatchCodec::decode(idx_t n, const uint8_t* codes, const float* approximations, float* x) const {
    const size_t d = codec_.d;
    check_count(n);
    for_each_row(n, d, [&](size_t i, rslm::Scratch& scratch) {
        codec_.decode(codes + i * codec_.code_size, approximations ? approximations + i * d : nullptr, 1,
                      x + i * d, scratch);
    });
}

void BatchCodec::inner_products(const float* query, const uint8_t* codes, idx_t n, const idx_t* ids,
                                const float* known, float* scores) const {
    check_count(n);
    const size_t size = codec_.code_size, least = rslm::ceil_div(1 << 20, codec_.d);
    in_long_parts(n, kReadingWork * codec_.d, least, 16 * least, [&](size_t begin, size_t end) {
        rslm::Scratch& scratch = rslm::thread_scratch(codec_.d);
        codec_.rotate(query, scratch.target.data(), scratch);
        const auto row = [&](size_t i) { return codes + (ids ? size_t(ids[i]) : i) * size; };
        for (size_t i = begin, asked = begin; i < end; i++) {
            for (; ids && asked < std::min(end, i + kRowsAhead); asked++)
                rslm::prefetch_bytes(row(asked), size);
            scores[i] = codec_.inner_product(scratch.target.data(), known ? known[i] : 0, row(i), scratch);
        }
    });
}

}  // namespace faiss_rslm
