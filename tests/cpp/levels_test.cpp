// Holds one SIMD level against the scalar one, on rslm_core alone, so that it can run under an emulator.
//
//     levels_test LEVEL
//
// Prints a digest of all codes and decoded vectors, which must be the same on every CPU.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <random>
#include <stdexcept>

#include "search/searcher.h"

namespace {

using Floats = std::vector<float>;
using Bytes = std::vector<uint8_t>;

const char* const kTokens[] = {
    "Rslm1", "Rslm2", "Rslm3", "Rslm4", "Rslm4Lite", "Rslm1G", "Rslm2G", "Rslm3G", "Rslm4G", "Rslm4LiteG",
    "Rslm1G+2G", "Rslm2+3", "Rslm3G+4LiteG",
    // B codes, whose sizes `codec_for` fills in: with every width, and then with a byte a coordinate.
    "Rslm?B", "Rslm?B+!B", "Rslm2G+?B", "Rslm!B", "Rslm?B+R8", "Rslm?B+R10"};
constexpr size_t kDimensions[] = {1, 2, 3, 7, 17, 63, 64, 65, 100, 128, 129, 256, 257, 384, 2049};
// Lists end inside a block, and the queries leave a batch kernel a remainder.
constexpr size_t kVectors = 205, kLongVectors = 45, kLists = 5, kProbes = 3, kQueries = 11, kBest = 10;

void require(bool holds, const char* otherwise) {
    if (!holds) throw std::runtime_error(otherwise);
}

/// Row `i` lies near row `i % nlist` of `centres`. Made from integers, as <random>'s distributions and libm
/// differ between platforms.
Floats noisy_rows(std::mt19937& random, size_t n, const Floats& centres, size_t d) {
    Floats x(n * d);
    for (size_t i = 0; i < x.size(); i++) {
        int sum = -2 * 4095;
        for (int term = 0; term < 4; term++) sum += int(random() % 4096);
        x[i] = centres[i % centres.size()] + float(sum) / 2048;
    }
    return x;
}

struct Data {
    Data(size_t dimension, size_t lists)
        : d(dimension),
          n(d > 300 ? kLongVectors : kVectors),
          nlist(lists),
          centroids(nlist * d),
          scales(nlist) {
        std::mt19937 random(d);
        if (nlist > 1) centroids = noisy_rows(random, nlist, centroids, d);
        for (size_t list = 0; list < nlist; list++) scales[list] = 1 - float(list) / 16;
        vectors = noisy_rows(random, n, centroids, d);
        queries = noisy_rows(random, kQueries, centroids, d);
    }

    size_t d, n, nlist;
    Floats centroids, scales, vectors, queries;
};

/// Axes are made up here, as training needs LAPACK: each is a coordinate, and a little of all the others.
std::shared_ptr<const rslm::Codec> codec_for(size_t d, std::string token, const rslm::Kernels& kernels) {
    const auto unit = uint32_t(d / 42);
    const rslm::Axes::Groups banded =
        unit > 0 ? rslm::Axes::Groups{3 * unit, 5 * unit, 3 * unit, 3 * unit, 2 * unit, unit}
                 : rslm::Axes::Groups{1};
    const size_t plus = token.find('+');
    const char kinds[] = {token[4], plus == std::string::npos ? ' ' : token[plus + 1]};
    for (size_t at; (at = token.find_first_of("?!")) != std::string::npos;)
        token.replace(at, 1, std::to_string(4 + (token[at] == '!' ? d : unit > 0 ? 10 * unit : 1)));
    const rslm::Codec codec(int64_t(d), token, kernels);
    std::mt19937 random(d);
    std::vector<int8_t> rows(d * d);
    for (size_t i = 0; i < rows.size(); i++) rows[i] = int8_t(i / d == i % d ? 127 : int(random() % 3) - 1);
    rslm::Codec::StageAxes axes;
    for (size_t stage = 0; stage < codec.stages.size(); stage++) {
        if (!codec.stages[stage].banded) continue;
        axes[stage] = std::make_shared<const rslm::Axes>(
            codec.stages[stage], kernels, kinds[stage] == '!' ? rslm::Axes::Groups{uint32_t(d)} : banded,
            rslm::Axes::Gains{1.3f, 1.2f, 1.1f, 1, 0.9f, 0.8f}, rows.data());
    }
    const Floats mean = codec.stands_alone() ? noisy_rows(random, 1, Floats(d), d) : Floats();
    return std::make_shared<const rslm::Codec>(codec, axes, mean);
}

/// Vector `i` has id `i`, and is in list `i % nlist`.
class Index final : public rslm::Lists {
public:
    Index(const Data& data, const char* token, const rslm::Kernels& kernels, bool l2)
        : model(codec_for(data.d, token, kernels), l2, data.nlist, data.centroids.data(), data.scales.data()),
          codes(data.nlist),
          decoded(data.vectors.size()),
          blocks_(data.nlist) {
        rslm::Scratch scratch;
        scratch.fit(data.d);
        Bytes code(model.codec().code_size);
        for (size_t i = 0; i < data.n; i++) {
            const size_t list = i % data.nlist;
            model.encode(&data.vectors[i * data.d], list, /*projected=*/i % 3 > 0, code.data(), scratch);
            model.decode(code.data(), list, &decoded[i * data.d], scratch);
            codes[list].insert(codes[list].end(), code.begin(), code.end());
        }
        check_batch(data, scratch);
        for (size_t list = 0; list < data.nlist; list++) {
            blocks_[list].resize(model.format, size(list));
            blocks_[list].write(model.format, list, 0, size(list), rows(list), scratch);
            Bytes back(codes[list].size());
            blocks_[list].read(model.format, 0, size(list), back.data(), scratch);
            require(back == codes[list], "codes change on the way through blocks");
        }
    }

    size_t size(size_t list) const override { return codes[list].size() / model.codec().code_size; }
    int64_t id(size_t list, size_t offset) const override { return int64_t(offset * model.nlist + list); }
    const rslm::BlockedCodes* blocked(size_t list) const override {
        return use_blocks ? &blocks_[list] : nullptr;
    }
    const uint8_t* rows(size_t list) const override { return codes[list].data(); }
    const uint8_t* row(size_t list, size_t offset) const override {
        return rows(list) + offset * model.codec().code_size;
    }

    const rslm::IndexModel model;
    std::vector<Bytes> codes;
    Floats decoded;
    bool use_blocks = true;

private:
    /// Vectors 1, 2, 4 and 5 were projected.
    void check_batch(const Data& data, rslm::Scratch& scratch) const {
        const size_t numbers[] = {1, 2, 4, 5}, size = model.codec().code_size;
        Bytes together(4 * size);
        const float* x[4];
        size_t lists[4];
        uint8_t* out[4];
        for (size_t i = 0; i < 4; i++) {
            x[i] = &data.vectors[numbers[i] * data.d];
            lists[i] = numbers[i] % data.nlist;
            out[i] = &together[i * size];
        }
        model.encode_batch(4, x, lists, true, out, scratch);
        for (size_t i = 0; i < 4; i++)
            require(!std::memcmp(out[i], row(lists[i], numbers[i] / data.nlist), size),
                    "a code depends on its batch");
    }

    std::vector<rslm::BlockedCodes> blocks_;
};

struct Hits {
    Floats distances = Floats(kQueries * kBest);
    std::vector<int64_t> ids = std::vector<int64_t>(kQueries * kBest);
};

/// With `coded`, all lists are scanned, in the order that the coded centroids give.
Hits search(const Index& index, const Data& data, size_t batch, bool coded = false) {
    rslm::Request request;
    request.k = kBest;
    request.k_factor = 4;
    request.nprobe = coded ? data.nlist : std::min(kProbes, data.nlist);
    if (coded) request.probe_margin = 1e30f;
    // The first stage of an R codec is scored in rounded sums, which differ by level, so all are fetched.
    if (index.model.codec().stands_alone()) request.k_factor = kVectors;
    batch = std::min(batch, rslm::Searcher::batch_size(index.model, request));
    Hits hits;
    rslm::Searcher searcher;
    rslm::Tally tally;
    for (size_t first = 0; first < kQueries; first += batch) {
        searcher.load(index.model, std::min(batch, kQueries - first), &data.queries[first * data.d]);
        searcher.choose_lists(request.nprobe, coded);
        searcher.search(index, request, &hits.distances[first * kBest], &hits.ids[first * kBest], tally);
    }
    return hits;
}

/// Ids may differ only where distances tie, and each distance must be that to the decoded vector.
void check_hits(const Hits& found, const Hits& expected, const Index& index, const Data& data) {
    for (size_t i = 0; i < found.ids.size(); i++) {
        require(size_t(found.ids[i]) < data.n, "a search returns an id that does not exist");
        const auto rank = found.ids.begin() + i;
        require(std::find(rank - i % kBest, rank, *rank) == rank, "a search returns an id twice");
        const float *q = &data.queries[i / kBest * data.d], *x = &index.decoded[found.ids[i] * data.d];
        double exact = 0, tolerance = 1e-5;
        for (size_t j = 0; j < data.d; j++) {
            exact += index.model.l2 ? double(q[j] - x[j]) * (q[j] - x[j]) : double(q[j]) * x[j];
            tolerance += 1e-5 * (q[j] * q[j] + x[j] * x[j]);
        }
        require(std::abs(found.distances[i] - exact) <= tolerance,
                "a distance is not that to the decoded vector");
        require(std::abs(found.distances[i] - expected.distances[i]) <= tolerance,
                "a search differs from the scalar level's");
    }
}

/// FNV-1a.
template <class T>
void absorb(uint64_t& digest, const std::vector<T>& values) {
    const auto* bytes = reinterpret_cast<const uint8_t*>(values.data());
    for (size_t i = 0; i < values.size() * sizeof(T); i++) digest = (digest ^ bytes[i]) * 0x100000001b3;
}

void check(const Data& data, const char* token, const rslm::Kernels& level, bool l2, uint64_t& digest) {
    const Index plain(data, token, rslm::kernels_named("scalar"), l2);
    Index index(data, token, level, l2);
    require(index.codes == plain.codes, "codes differ from the scalar level's");
    require(!std::memcmp(index.decoded.data(), plain.decoded.data(), plain.decoded.size() * sizeof(float)),
            "decoded vectors differ from the scalar level's");
    for (const Bytes& list : index.codes) absorb(digest, list);
    absorb(digest, index.decoded);

    const Hits expected = search(plain, data, kQueries);
    for (bool blocks : {true, false}) {
        index.use_blocks = blocks;
        for (size_t batch : {size_t(1), kQueries})
            check_hits(search(index, data, batch), expected, index, data);
    }
    if (index.model.coded)
        check_hits(search(index, data, 1, true), search(plain, data, kQueries, true), index, data);
}

/// A vector that is routed alone meets so many centroids as nibbles, and a batch meets them as bytes.
void check_routing(size_t d, const rslm::Kernels& level, bool l2) {
    constexpr size_t kCentroids = 700;
    const Data data(d, kCentroids);
    const auto probed = [&](const rslm::Kernels& kernels, size_t batch) {
        const rslm::IndexModel model(codec_for(d, "Rslm1G", kernels), l2, kCentroids, data.centroids.data(),
                                     data.scales.data());
        std::vector<int64_t> lists(kQueries * kBest);
        rslm::Searcher searcher;
        for (size_t first = 0; first < kQueries; first += batch) {
            searcher.load(model, batch, &data.queries[first * d]);
            searcher.choose_lists(kBest);
            searcher.get_lists(kBest, &lists[first * kBest]);
        }
        return lists;
    };
    require(probed(level, 1) == probed(rslm::kernels_named("scalar"), kQueries),
            "a lone query probes other lists");
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 2) return std::fputs("usage: levels_test scalar|avx2|avx512bw|avx512|neon\n", stderr), 2;
    uint64_t digest = 0xcbf29ce484222325;
    int passed = 0, failed = 0;
    const auto attempt = [&](const char* what, size_t d, size_t nlist, bool l2, auto run) {
        try {
            run();
            passed++;
        } catch (const std::exception& error) {
            std::fprintf(stderr, "%s, d=%zu, %zu lists, %s: %s\n", what, d, nlist,
                         l2 ? "L2" : "inner product", error.what());
            failed++;
        }
    };
    for (size_t d : kDimensions) {
        for (size_t nlist : {size_t(1), kLists}) {
            const Data data(d, nlist);
            for (const char* token : kTokens) {
                if (d < 64 && std::strstr(token, "Lite")) continue;
                if (d > 300 && std::strchr(token, '?'))
                    continue;  // dense products are slow under an emulator
                for (bool l2 : {false, true}) {
                    if (d > 100 && l2 != ((nlist > 1) == (d % 2 == 1))) continue;  // emulated floats are slow
                    attempt(token, d, nlist, l2,
                            [&] { check(data, token, rslm::kernels_named(argv[1]), l2, digest); });
                }
            }
        }
    }
    for (bool l2 : {false, true})
        attempt("routing", 257, 700, l2, [&] { check_routing(257, rslm::kernels_named(argv[1]), l2); });
    std::fprintf(stderr, "%s: %d passed, %d failed\n", argv[1], passed, failed);
    std::printf("%016llx\n", static_cast<unsigned long long>(digest));
    return failed > 0;
}
