// The codec alone, on arrays.
#pragma once

#include "index/training_host.h"

namespace faiss_rslm {

/// `approximations` is one vector for each row, or null for none: a B code then takes its trained mean.
class BatchCodec {
public:
    BatchCodec(idx_t d, const std::string& token) : learnt_(d, token) {}

    size_t code_size() const { return learnt_.codec->code_size; }
    bool is_trained() const { return learnt_.codec->is_trained(); }
    void train(idx_t n, const float* x, const float* approximations, bool projected) {
        learnt_ = learnt_.trained(n, x, approximations, projected);
    }
    std::vector<uint8_t> training() const { return learnt_.save(); }
    void set_training(const uint8_t* bytes, size_t size) { learnt_ = learnt_.loaded(bytes, size); }

    void encode(idx_t n, const float* x, const float* approximations, bool projected, uint8_t* codes) const;
    void decode(idx_t n, const uint8_t* codes, const float* approximations, float* x) const;
    /// Scores `n` rows: those that `ids` names, which must exist, or else the first. `known` holds the
    /// query's inner products with their approximations, or is null.
    void inner_products(const float* query, const uint8_t* codes, idx_t n, const idx_t* ids,
                        const float* known, float* scores) const;

private:
    const rslm::Codec& codec() const;
    /// Null for none.
    const float* anchor(const float* approximations, size_t row) const;

    FlatTraining learnt_;
};

}  // namespace faiss_rslm
