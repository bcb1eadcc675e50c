#include "search/range.h"

#include <algorithm>

namespace rslm {

Hits search_range(Searcher& searcher, size_t query, bool l2, const Lists& lists, const Request& request,
                  const int64_t* keys, float radius, size_t patience, Tally& tally) {
    const float floor = l2 ? -radius : radius;
    const Lists* copies = request.with_copies ? lists.copies() : nullptr;
    std::vector<int64_t> probed(keys, keys + (copies ? request.nprobe : 0));
    std::sort(probed.begin(), probed.end());
    const auto is_probed = [&](size_t list) {
        return std::binary_search(probed.begin(), probed.end(), int64_t(list));
    };
    Hits found;
    const auto take = [&](size_t list, size_t offset, float score) {
        if (!(score > floor)) return;
        const int64_t id = lists.id(list, offset);
        if (request.filter && !request.filter(&id, 1)) return;
        found.emplace_back(l2 ? 0 - score : score, request.positions ? place_of(list, offset) : id);
    };
    for (size_t i = 0, misses = 0; i < request.nprobe && keys[i] >= 0; i++) {
        const size_t list = size_t(keys[i]), before = found.size();
        searcher.sweep(lists, query, list, floor,
                       [&](size_t offset, float score) { take(list, offset, score); });
        if (copies) searcher.sweep_copies(lists, query, list, is_probed, take);
        const size_t size = lists.size(list) + (copies ? copies->size(list) : 0);
        tally.lists += size > 0;
        tally.vectors += size;
        misses = found.size() > before ? 0 : misses + 1;
        if (patience > 0 && misses >= patience) break;
    }
    return found;
}

}  // namespace rslm
