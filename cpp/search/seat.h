// One query's part in a search, from bounded candidates to results.
#pragma once

#include "search/query.h"
#include "search/selection.h"
#include "search/shortlist.h"

namespace rslm {

struct Request {
    size_t k = 1;
    float k_factor = 1;  ///< a second stage rescores the best `k * k_factor`
    size_t nprobe = 1;
    size_t max_codes = 0;      ///< vectors to scan for each query; 0 for no limit
    bool whole_lists = false;  ///< finish the list in which `max_codes` runs out
    bool positions = false;    ///< return `list << 32 | offset` in place of ids
    Filter filter;             ///< empty for all
};

/// What the seats of one search share.
struct Context {
    const Model& model;
    const Lists& lists;
    const Request& request;
    Selection& selection;
    Ranking& ranking;
    Scratch& scratch;
};

class alignas(64) Seat {
public:
    /// Gets the shortlist back under its limit.
    void make_room(const Context& context);
    /// Scores the vectors that passed a screen and shortlists the good ones. Empties `passed`, and gives it
    /// the new threshold. Returns how many were scored.
    size_t admit(const Context& context, Shortlist& passed);
    /// Writes the results. Returns how many candidates were left at the end.
    size_t finish(const Context& context, float* distances, int64_t* labels);

    float first_score(const Context& context, const Probe& probe, size_t offset);
    /// `first_score` is null if that is not known.
    float both_stages_score(const Context& context, const Probe& probe, size_t offset,
                            const float* first_score);

    Shortlist best;
    Query query;
    bool valid = false;
    Probe* probes = nullptr;
    size_t probe_count = 0;
    size_t scanned = 0;  ///< vectors so far; counted only under a filter

private:
    void apply_filter(const Context& context, Shortlist& candidates) const;
    void score_first_stage(const Context& context);
    void score_second_stage(const Context& context);
};

}  // namespace rslm
