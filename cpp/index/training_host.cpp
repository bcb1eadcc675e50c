#include "index/training_host.h"

#include <cmath>

extern "C" {
// Fortran's calling convention: everything by address, and then the length of each string.
void ssyrk_(const char*, const char*, const int*, const int*, const float*, const float*, const int*,
            const float*, float*, const int*, size_t, size_t);
void ssyevd_(const char*, const char*, const int*, float*, const int*, float*, float*, const int*, int*,
             const int*, int*, size_t, size_t);
}

namespace faiss_rslm {
namespace {

/// Fortran's matrices are transposed, so its upper triangle is our lower one.
struct FaissHost final : rslm::TrainingHost {
    void add_gram(size_t n, size_t d, const float* x, float* sum) const override {
        check_interrupt();
        const int size = int(d), count = int(n);
        const float one = 1;
        if (n > 0) ssyrk_("U", "N", &size, &count, &one, x, &size, &one, sum, &size, 1, 1);
    }

    void eigenvectors(size_t d, float* matrix) const override {
        const int size = int(d), floats = 1 + 70 * size + 2 * size * size, integers = 3 + 5 * size;
        std::vector<float> values(d), work(floats);
        std::vector<int> integer_work(integers);
        int status = 0;
        ssyevd_("V", "U", &size, matrix, &size, values.data(), work.data(), &floats, integer_work.data(),
                &integers, &status, 1, 1);
        if (status != 0)
            fail("LAPACK found no axes for these vectors: ssyevd returned " + std::to_string(status));
    }

    void for_each(size_t n, size_t d,
                  const std::function<void(size_t, rslm::Scratch&)>& body) const override {
        for_each_row(n, d, body, 4 * d * d);
    }
};

}  // namespace

std::shared_ptr<const rslm::Codec> trained_codec(const rslm::Codec& codec, idx_t n,
                                                 const rslm::TrainingPair& pair, bool projected) {
    check_count(n);
    return reporting([&] { return rslm::train_codec(codec, size_t(n), pair, projected, FaissHost()); });
}

FlatTraining::FlatTraining(idx_t d, const std::string& token)
    : codec(reporting([&] { return std::make_shared<const rslm::Codec>(d, token); })), mean(codec->d) {
    if (codec->stands_alone()) fail(token + " needs lists, as in IVF1024," + token + "");
}

FlatTraining FlatTraining::trained(idx_t n, const float* x, const float* approximations,
                                   bool projected) const {
    const size_t d = codec->d;
    FlatTraining next = *this;
    if (!codec->needs_training()) return next;
    check_rows(n, d, x);
    if (approximations) check_rows(n, d, approximations, "approx");
    next.mean = rslm::mean_of(size_t(n), d, x);
    const auto pair = [&](size_t i, float* vector, float* anchor) {
        std::copy_n(x + i * d, d, vector);
        std::copy_n(approximations ? approximations + i * d : next.mean.data(), d, anchor);
    };
    next.codec = trained_codec(*codec, n, pair, projected);
    return next;
}

std::vector<uint8_t> FlatTraining::save() const {
    check_trained(*codec);
    const auto* first = reinterpret_cast<const uint8_t*>(mean.data());
    std::vector<uint8_t> bytes(first, first + mean.size() * sizeof(float));
    bytes.insert(bytes.end(), codec->training().begin(), codec->training().end());
    return bytes;
}

FlatTraining FlatTraining::loaded(const uint8_t* bytes, size_t size) const {
    const size_t mean_bytes = mean.size() * sizeof(float);
    if (!codec->needs_training()) fail(codec->token + " has no training to load");
    if (size < mean_bytes) fail("the trained mean is cut off");
    FlatTraining next = *this;
    std::memcpy(next.mean.data(), bytes, mean_bytes);
    if (!std::all_of(next.mean.begin(), next.mean.end(), [](float x) { return std::abs(x) <= 2e15f; }))
        fail("the trained mean is not finite, or too long");
    next.codec = reporting([&] { return codec->with_training(bytes + mean_bytes, size - mean_bytes); });
    return next;
}

}  // namespace faiss_rslm
