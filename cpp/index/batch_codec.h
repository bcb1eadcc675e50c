// The codec alone, on arrays.
#pragma once

#include "index/calls.h"

namespace faiss_rslm {

/// `approximations` is one vector for each row, or null for none.
class BatchCodec {
public:
    BatchCodec(idx_t d, const std::string& token) : codec_(d, token) {}

    size_t code_size() const { return codec_.code_size; }
    void encode(idx_t n, const float* x, const float* approximations, bool projected, uint8_t* codes) const;
    void decode(idx_t n, const uint8_t* codes, const float* approximations, float* x) const;
    /// Scores `n` rows: those that `ids` names, which must exist, or else the first. `known` holds the
    /// query's inner products with their approximations, or is null.
    void inner_products(const float* query, const uint8_t* codes, idx_t n, const idx_t* ids,
                        const float* known, float* scores) const;

private:
    rslm::Codec codec_;
};

}  // namespace faiss_rslm
