#include "search/spilling.h"

#include <algorithm>
#include <cmath>

namespace rslm {

void make_copies(const IndexModel& model, size_t n, const uint8_t* rows, const int64_t* lists, float cutoff,
                 SecondList* seconds, uint8_t* copies) {
    const Codec& codec = model.codec();
    const size_t d = codec.d, batch = model.router->batch_size();
    Scratch& scratch = thread_scratch(d);
    RouterScratch& routing = thread_router_scratch();
    routing.fit(d);
    Buffer<float> storage(std::min(n, batch) * padded(d));
    std::vector<float> plain;
    for (size_t first = 0; first < n; first += batch) {
        RoutedVector vectors[RouterScratch::kMaxBatch];
        const size_t count = std::min(batch, n - first);
        for (size_t i = 0; i < count; i++) {
            float* x = &storage[i * padded(d)];
            const size_t list = size_t(lists[first + i]);
            const float weight = codec.decode_rotated(rows + (first + i) * codec.code_size, x, scratch);
            codec.kernels.combine(d, 1, x, weight * model.scale(list), model.rotated_centroid(list), x);
            vectors[i] = {nullptr, x, codec.kernels.inner(d, x, x)};
            if (vectors[i].squared_norm < kMaxSquaredNorm) continue;
            std::fill_n(x, padded(d), 0.0f);  // no encoder made this code
            vectors[i].squared_norm = 0;
        }
        if (model.by_distance) {
            plain.resize(count * d);
            for (size_t i = 0, row = first; i < count; i++, row++)
                model.decode(rows + row * codec.code_size, size_t(lists[row]), &plain[i * d], scratch);
            model.by_distance->find(count, plain.data(), kSecondListChoices,
                                    [&](size_t i, const ProbedList* nearest, size_t found) {
                                        seconds[first + i] = choose_second_list(model, vectors[i].rotated,
                                                                                size_t(lists[first + i]),
                                                                                nearest, found, scratch);
                                    });
        } else {
            model.router->nominate(vectors, count, std::min(kSecondListChoices, model.nlist), routing);
        }
        for (size_t i = 0, row = first; i < count; i++, row++) {
            const float* x = vectors[i].rotated;
            if (!model.by_distance)
                seconds[row] = choose_second_list(model, x, size_t(lists[row]), routing.nominees[i], scratch);
            if (seconds[row].loss <= cutoff)
                model.encode_first_stage(x, seconds[row].list, copies + row * codec.first().code_size,
                                         scratch);
        }
    }
}

}  // namespace rslm
