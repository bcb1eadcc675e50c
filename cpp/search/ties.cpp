#include "search/ties.h"

#include <algorithm>

namespace rslm {

bool Ties::drop(const ListSource& source, const ProbedList* probes, Shortlist& candidates) const {
    const Lists& lists = source.lists;
    const size_t before = candidates.size, known = candidates.filtered();
    for (size_t t = 0; t < std::min(count_, kRemembered); t++) {
        const Code loser = losers_[t];
        const size_t list = probes[loser.probe].list;
        const BlockedCodes* codes = lists.blocked(list);
        size_t block = size_t(-1);
        uint32_t twins = 0;
        const auto equals_loser = [&](size_t offset) {
            if (!codes) {
                const BorrowedRows a(lists, list, lists.row(list, offset)),
                    b(lists, list, lists.row(list, loser.offset));
                return std::memcmp(a.data, b.data, source.format.codec().first().code_size) == 0;
            }
            if (std::exchange(block, offset / kBlock) != offset / kBlock)
                twins = codes->twins(source.format, loser.offset, block);
            return (twins >> offset % kBlock & 1) != 0;
        };
        candidates.drop_new([&](size_t i) {
            return candidates.upper[i] == loser.upper && candidates.probe[i] == loser.probe &&
                   candidates.offset[i] > loser.offset && equals_loser(candidates.offset[i]);
        });
    }
    return 2 * (before - candidates.size) > before - known;
}

}  // namespace rslm
