#include "index/batch_codec.h"

#include <numeric>

#include "codec/stage_query.h"

namespace faiss_rslm {
namespace {

// Enough rows in flight to cover the latency of memory.
constexpr size_t kRowsAhead = 24;

}  // namespace

const rslm::Codec& BatchCodec::codec() const {
    check_trained(*learnt_.codec);
    return *learnt_.codec;
}

const float* BatchCodec::anchor(const float* approximations, size_t row) const {
    if (approximations) return approximations + row * learnt_.codec->d;
    return learnt_.codec->needs_training() ? learnt_.mean.data() : nullptr;
}

void BatchCodec::encode(idx_t n, const float* x, const float* approximations, bool projected,
                        uint8_t* codes) const {
    const rslm::Codec& codec = this->codec();
    check_rows(n, codec.d, x, "x");
    if (approximations) check_rows(n, codec.d, approximations, "approx");
    if (!approximations && codec.needs_training()) {  // a model projects the mean once
        const float scale = 1;
        const rslm::Model model(learnt_.codec, false, 1, learnt_.mean.data(), &scale);
        return for_each_row(n, codec, [&](size_t i, rslm::Scratch& scratch) {
            model.encode(x + i * codec.d, 0, projected, codes + i * codec.code_size, scratch);
        });
    }
    for_each_row(n, codec, [&](size_t i, rslm::Scratch& scratch) {
        if (approximations) codec.rotate(anchor(approximations, i), scratch.approximation.data(), scratch);
        const float* rotated = approximations ? scratch.approximation.data() : scratch.zeros.data();
        codec.encode(x + i * codec.d, rotated, 1, projected, codes + i * codec.code_size, scratch);
    });
}

void BatchCodec::decode(idx_t n, const uint8_t* codes, const float* approximations, float* x) const {
    const rslm::Codec& codec = this->codec();
    check_count(n);
    for_each_row(n, codec, [&](size_t i, rslm::Scratch& scratch) {
        codec.decode(codes + i * codec.code_size, anchor(approximations, i), 1, x + i * codec.d, scratch);
    });
}

void BatchCodec::inner_products(const float* query, const uint8_t* codes, idx_t n, const idx_t* ids,
                                const float* known, float* scores) const {
    const rslm::Codec& codec = this->codec();
    check_count(n);
    const size_t size = codec.code_size, least = rslm::ceil_div(1 << 20, codec.d);
    const float* mean = anchor(nullptr, 0);
    const float of_mean = mean ? float(std::inner_product(mean, mean + codec.d, query, 0.0,
                                                          std::plus<double>(), std::multiplies<double>()))
                               : 0;
    in_long_parts(n, kReadingWork * codec.d, least, 16 * least, [&](size_t begin, size_t end) {
        rslm::Scratch& scratch = rslm::thread_scratch(codec.d);
        codec.rotate(query, scratch.target.data(), scratch);
        rslm::StageQuery stages[2];
        for (size_t s = 0; s < codec.stages.size(); s++)
            stages[s].set(codec, s, scratch.target.data(), scratch);
        const auto row = [&](size_t i) { return codes + (ids ? size_t(ids[i]) : i) * size; };
        for (size_t i = begin, asked = begin; i < end; i++) {
            for (; ids && asked < std::min(end, i + kRowsAhead); asked++)
                rslm::prefetch_bytes(row(asked), size);
            float score = known ? known[i] : of_mean;
            const uint8_t* at = row(i);
            for (size_t s = 0; s < codec.stages.size(); at += codec.stages[s++].code_size) {
                const rslm::CodeView code = codec.stages[s].view(at, scratch.nibbles.data());
                score = code.scales.anchor_weight() * score + stages[s].residual_product(code);
            }
            scores[i] = score;
        }
    });
}

}  // namespace faiss_rslm
