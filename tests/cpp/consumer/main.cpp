// Indexes random vectors, and fails unless each of the first few is its own nearest neighbour.
#include <faiss/IndexFlat.h>
#include <index/index_ivf_rslm.h>

#include <cstdio>
#include <random>
#include <vector>

int main() {
    constexpr faiss::idx_t d = 64, n = 5000, queries = 100;
    std::mt19937 random;
    std::normal_distribution<float> normal;
    std::vector<float> x(n * d);
    for (float& value : x) value = normal(random);

    faiss::IndexFlatL2 quantizer(d);
    faiss_rslm::IndexIVFRslm index(&quantizer, d, 32, "Rslm2G");
    index.train(n, x.data());
    index.add(n, x.data());
    index.nprobe = 4;

    std::vector<float> distances(queries);
    std::vector<faiss::idx_t> ids(queries);
    index.search(queries, x.data(), 1, distances.data(), ids.data());

    int found = 0;
    for (faiss::idx_t i = 0; i < queries; i++) found += ids[i] == i;
    std::printf("%d of %d vectors found themselves\n", found, int(queries));
    return found != queries;
}
