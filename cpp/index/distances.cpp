#include "index/distances.h"

namespace faiss_rslm {
namespace {

constexpr size_t kKeptReconstructions = 128;

}  // namespace

Distances::Distances(std::shared_ptr<const rslm::IndexModel> model,
                     const std::unique_ptr<rslm::FlatCodes>& codes)
    : model_(std::move(model)), codes_(codes) {
    scratch_.fit(model_->codec().d);
}

void Distances::set_query(const float* x) {
    valid_ = query_.set(*model_, x, scratch_);
    list_ = model_->codec().needs_training() ? query_.probe(0) : query_.probe_at_zero();
}

const uint8_t* Distances::fetch(idx_t id) {
    return codes_->fetch(id, scratch_.rows.ensure(model_->codec().code_size), scratch_);
}

float Distances::distance(rslm::Query& query, const rslm::ProbedList& list, idx_t id) {
    if (!holds(id)) return farthest();
    const bool expands = model_->expands(model_->codec().stages.size());
    const float score = query.score(list, fetch(id), scratch_,
                                    expands ? codes_->penalties(0)->whole(id, codes_->size()) : nullptr);
    return model_->l2 ? 0 - score : score;
}

void Distances::distances_batch_4(idx_t a, idx_t b, idx_t c, idx_t d, float& to_a, float& to_b, float& to_c,
                                  float& to_d) {
    for (idx_t id : {a, b, c, d}) {
        if (holds(id)) codes_->prefetch(id);
    }
    to_a = (*this)(a);
    to_b = (*this)(b);
    to_c = (*this)(c);
    to_d = (*this)(d);
}

const float* Distances::reconstruction(idx_t id, const float* kept) {
    const rslm::Codec& codec = model_->codec();
    const size_t stride = rslm::padded(codec.d), size = codec.code_size;
    float* vectors = decoded_.ensure(kKeptReconstructions * stride);
    uint8_t* rows = decoded_rows_.ensure(kKeptReconstructions * size);
    decoded_ids_.resize(kKeptReconstructions, -1);
    const uint8_t* row = fetch(id);
    size_t slot = std::find(decoded_ids_.begin(), decoded_ids_.end(), id) - decoded_ids_.begin();
    if (slot == kKeptReconstructions) {
        do slot = next_slot_++ % kKeptReconstructions;
        while (vectors + slot * stride == kept);
    } else if (std::memcmp(rows + slot * size, row, size) == 0) {
        return vectors + slot * stride;
    }
    float* x = vectors + slot * stride;
    const float weight = codec.decode_rotated(row, x, scratch_);
    codec.kernels.combine(codec.d, 1, x, weight, model_->rotated_centroid(0), x);
    std::memcpy(rows + slot * size, row, size);
    decoded_ids_[slot] = id;
    return x;
}

float Distances::symmetric_dis(idx_t i, idx_t j) {
    const rslm::Codec& codec = model_->codec();
    if (!holds(i) || !holds(j)) return farthest();
    if (codec.needs_training()) {
        const float *a = reconstruction(i, nullptr), *b = reconstruction(j, a);
        return model_->l2 ? codec.kernels.offset_terms(codec.d, a, b).squared
                          : codec.kernels.inner(codec.d, a, b);
    }
    stored_.set_code(*model_, fetch(i), scratch_);
    return distance(stored_, stored_.probe_at_zero(), j);
}

}  // namespace faiss_rslm
