// What a search is asked for, and what its queries share.
#pragma once

#include <cmath>

#include "search/calibration.h"
#include "search/index_model.h"
#include "search/passing.h"

namespace rslm {

/// About the depth at which a second stage stops gaining recall.
float default_k_factor(const Codec& codec);

struct Request {
    size_t k = 1;
    float k_factor = 1;  ///< a second stage rescores the best `k * k_factor`
    size_t nprobe = 1;
    float probe_margin = INFINITY;  ///< see QueryState::plan_lists
    float longest_vector = 0;  ///< about the largest norm in the index, for that rule under inner product
    size_t walk_width = 0;     ///< the links of this many of the best results are followed
    /// The best so many are the query itself, whose links would give its answer away.
    size_t own_matches = 0;
    bool calibrating = false;  ///< goes by the margin, even where so few ids pass that all could be scored
    size_t max_codes = 0;      ///< vectors to scan for each query; 0 for no limit
    bool whole_lists = false;  ///< finish the list in which `max_codes` runs out
    bool with_copies = true;   ///< of spilled vectors, if the lists have any
    bool positions = false;    ///< return `list << 32 | offset` in place of ids
    Filter filter;             ///< empty for all
    const Passing* passing = nullptr;  ///< stands in for the filter, which is then empty
    const Sketch* sketch = nullptr;    ///< of those, to be searched in place of the lists

    /// Sets the effort for a recall. `nprobe` is then only how many lists to ask for at first.
    void aim_at(float recall, const Calibration& by, size_t nlist);
    const Calibration* calibration = nullptr;
    float target_recall = 0;
    size_t least_lists = 0;  ///< which a query scans whatever its margin

    bool stops_early() const { return probe_margin < INFINITY; }
    bool is_filtered() const { return filter || passing; }
    /// Such a search looks at how the ids that pass are spread, and goes by that.
    bool surveys() const { return calibration && is_filtered(); }
    /// One that knows all that pass need not go by the lists.
    bool may_skip_lists() const { return calibration && passing && !calibrating && max_codes == 0; }
    /// How many of the best results tell it whether to go on.
    size_t watched() const { return 2 * k + 10; }
};

/// For a search that no target governs.
size_t usual_walk_width(const Request& request);

/// The vectors' own codes, or the copies of those that are spilled.
struct ListSource {
    /// Lists are all blocked, or none is.
    bool is_blocked() const { return lists.blocked(0) != nullptr; }

    const Lists& lists;
    const ListFormat& format;
    const Filter& filter;  ///< takes the ids of these lists
    bool holds_copies;
};

class Walk;

struct SharedSearch {
    const IndexModel& model;
    const Request& request;
    ListSource own;
    const ListSource* copies;  ///< null unless the index spills
    Selection& selection;
    Ranking& ranking;
    Buffer<uint32_t>& positions;  ///< working memory
    Scratch& scratch;
    Walk& walk;
    CodedRanking& coded_ranking;
};

}  // namespace rslm
