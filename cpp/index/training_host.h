// Trains B codes on Faiss's threads, and with the BLAS and LAPACK that Faiss brought.
#pragma once

#include "codec/training.h"
#include "index/calls.h"

namespace faiss_rslm {

/// As rslm::train_codec.
std::shared_ptr<const rslm::Codec> trained_codec(const rslm::Codec& codec, idx_t n,
                                                 const rslm::TrainingPair& pair, bool projected);

/// What a flat index or a bare codec learns. For the paper's codes, that is a mean of zero.
struct FlatTraining {
    /// Nothing learnt yet.
    FlatTraining(idx_t d, const std::string& token);

    /// From rows, whose anchors are their `approximations`, or the mean if that is null.
    FlatTraining trained(idx_t n, const float* x, const float* approximations, bool projected) const;
    /// The mean, and then rslm::Codec::training.
    std::vector<uint8_t> save() const;
    FlatTraining loaded(const uint8_t* bytes, size_t size) const;

    std::shared_ptr<const rslm::Codec> codec;
    std::vector<float> mean;
};

}  // namespace faiss_rslm
