// What a search is asked for, and what its queries share.
#pragma once

#include <cmath>

#include "search/index_model.h"
#include "search/selection.h"

namespace rslm {

struct Request {
    size_t k = 1;
    float k_factor = 1;  ///< a second stage rescores the best `k * k_factor`
    size_t nprobe = 1;
    float probe_margin = INFINITY;  ///< see QueryState::plan_lists
    float longest_vector = 0;  ///< about the largest norm in the index, for that rule under inner product
    size_t max_codes = 0;      ///< vectors to scan for each query; 0 for no limit
    bool whole_lists = false;  ///< finish the list in which `max_codes` runs out
    bool positions = false;    ///< return `list << 32 | offset` in place of ids
    Filter filter;             ///< empty for all

    bool stops_early() const { return probe_margin < INFINITY; }
};

/// The vectors' own codes, or the copies of those that are spilled.
struct ListSource {
    /// Lists are all blocked, or none is.
    bool is_blocked() const { return lists.blocked(0) != nullptr; }

    const Lists& lists;
    const ListFormat& format;
    const Filter& filter;  ///< takes the ids of these lists
    bool holds_copies;
};

struct SharedSearch {
    const IndexModel& model;
    const Request& request;
    ListSource own;
    const ListSource* copies;  ///< null unless the index spills
    Selection& selection;
    Ranking& ranking;
    Buffer<uint32_t>& positions;  ///< working memory
    Scratch& scratch;
};

}  // namespace rslm
