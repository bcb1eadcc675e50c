// The vectors that pass a cached filter, coded again side by side, so that a query can scan just those.
//
// In their own lists they are a few among many, and ranking all the lists that they are spread over takes
// longer.
#pragma once

#include "search/query.h"
#include "search/request.h"

namespace rslm {

/// For R codes with coded centroids. The lists of one block of those make a *group*, and its vectors get
/// first stages that are relative to the block's mean.
class Sketch {
public:
    /// Whether it is the quickest way to search what passes.
    static bool pays(const IndexModel& model, const Passing& passing, size_t k);

    /// Codes the vectors that it has not met before. `passing` is up to date with the lists.
    void refresh(const IndexModel& model, const Lists& lists, const Passing& passing);

    /// Scores the best estimates by their R codes, until the errors seen leave the others little chance. It
    /// needs no calibration. Returns how many it fetched.
    size_t search(const SharedSearch& shared, Query& query, float* distances, int64_t* labels) const;

private:
    struct Group {
        Buffer<uint8_t> blocks;
        std::vector<int64_t> places;
        std::vector<size_t> hashes;  ///< of their R codes, by which they are known after a move
    };

    void remake(size_t number, const Lists& lists, const Passing& passing);
    /// Writes the estimates of all blocks.
    void estimate(Query& query, Scratch& scratch, float* out) const;

    const IndexModel* model_ = nullptr;
    uint64_t version_ = 0;
    std::vector<Group> groups_;
    std::vector<const int64_t*> places_;  ///< for each block of the groups
};

}  // namespace rslm
