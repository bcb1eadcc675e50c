// Learns the axes, the widths and the gains of B codes.
#pragma once

#include <functional>

#include "codec/codec.h"

namespace rslm {

/// What training asks of its host, as the core has neither threads nor LAPACK. Matrices are `d` by `d`.
struct TrainingHost {
    virtual ~TrainingHost() = default;
    /// Adds `xᵀx`, for `n` rows, to the entries of `sum` whose column is at most their row.
    virtual void add_gram(size_t n, size_t d, const float* x, float* sum) const = 0;
    /// Reads the same entries, and replaces the matrix with its eigenvectors: one a row, by ascending
    /// eigenvalue.
    virtual void eigenvectors(size_t d, float* matrix) const = 0;
    /// Calls `body(i, scratch)` for each `i` below `n`, in any order. Any call here may throw to interrupt.
    virtual void for_each(size_t n, size_t d, const std::function<void(size_t, Scratch&)>& body) const = 0;
};

/// Writes training vector `i` and its anchor, `d` floats each. It is called on several threads.
using TrainingPair = std::function<void(size_t i, float* x, float* anchor)>;

/// Training reads no more vectors than this, evenly spread over those that it is given.
constexpr size_t kMaxTrainingVectors = 65536;

/// A codec like `codec`, with axes learnt from `n` pairs. `projected` is as in Codec::encode.
std::shared_ptr<const Codec> train_codec(const Codec& codec, size_t n, const TrainingPair& pair,
                                         bool projected, const TrainingHost& host);

/// What a sample tells about the lists' anchors.
struct ListScales {
    /// `residuals` are relative to the centroids of `lists`, which may be null; a row in no list is skipped.
    ListScales(bool l2, size_t d, size_t nlist, const float* centroids, size_t n, const float* residuals,
               const int64_t* lists);

    std::vector<float> scales;
    float longest_vector;
};

/// The anchor of B codes outside an inverted file.
std::vector<float> mean_of(size_t n, size_t d, const float* x);

}  // namespace rslm
