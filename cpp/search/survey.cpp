#include "search/survey.h"

#include <algorithm>

namespace rslm {
namespace {

// Below this share, asking about every id is less work than turning candidates away.
constexpr float kLeastSampledShare = 0.25f;

}  // namespace

void Survey::add(const Request& request, const Lists& lists, const ProbedList* probes, size_t count) {
    size_t words = 0;
    for (size_t i = 0; i < count && !request.passing; i++) words += bit_words(lists.size(probes[i].list));
    uint32_t* bits = bits_.ensure(words);
    for (size_t i = 0; i < count; i++) {
        const size_t list = probes[i].list, size = lists.size(list);
        for (size_t ahead = i > 0 ? i + 2 : 0; ahead < std::min(i + 3, count) && !request.passing; ahead++)
            prefetch_ids(lists, probes[ahead].list);
        List entry{nullptr, passing_, 0};
        size_t asked = size, passed = 0;
        if (request.passing) {
            entry.bits = request.passing->bits(list);
            entry.passing = float(passed = request.passing->count(list));
        } else if (size > 2 * kBlock && share() >= kLeastSampledShare) {
            int64_t ids[kBlock];
            for (size_t j = 0; j < kBlock; j++) ids[j] = lists.id(list, j * size / kBlock);
            asked = kBlock;
            passed = __builtin_popcount(request.filter(ids, kBlock));
            entry.passing = std::max(1.0f, float(passed * size) / kBlock);
        } else {
            entry.passing = float(passed = test_list(request.filter, lists, list, size, bits));
            if (passed > 0) entry.bits = std::exchange(bits, bits + bit_words(size));
        }
        lists_.push_back(entry);
        passing_ += entry.passing;
        if (asked == 0) continue;
        asked_ += double(asked);
        passed_ += double(passed);
        squares_ += double(passed) * double(passed) / double(asked);
        occupied_++;
    }
}

// Pearson's statistic, which is about the number of lists if all have the same share.
bool Survey::is_uneven() const {
    const double all = passed_ / asked_;
    return all > 0 && all < 1 && (squares_ - passed_ * all) / (all * (1 - all)) > 2 * occupied_ + 12;
}

}  // namespace rslm
