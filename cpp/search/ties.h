// Turns away the duplicates of a code that has lost.
//
// Bounds cannot tell equal codes apart, so near a vector that is stored many times, each would be scored in
// float. But earlier vectors win ties: once one has been dropped, so can all that equal it.
#pragma once

#include "scan/shortlist.h"
#include "search/request.h"

namespace rslm {

class Ties {
public:
    struct Code {
        bool is_last_of(const Shortlist& candidates) const {
            const size_t size = candidates.size;
            return size > 0 && candidates.probe[size - 1] == probe && candidates.offset[size - 1] == offset;
        }

        float upper;  ///< its bound in the scan, which equal codes share
        uint32_t probe, offset;
    };

    static Code code_at(const Shortlist& candidates, size_t i) {
        return {candidates.upper[i], candidates.probe[i], candidates.offset[i]};
    }

    void forget() { count_ = 0; }
    void remember(const Code& loser) { losers_[count_++ % kRemembered] = loser; }
    /// Drops the new candidates that equal a loser. Returns whether they were most of the new ones.
    bool drop_known(const ListSource& source, const ProbedList* probes, Shortlist& candidates) const {
        return count_ > 0 && drop(source, probes, candidates);
    }

private:
    static constexpr size_t kRemembered = 4;

    bool drop(const ListSource& source, const ProbedList* probes, Shortlist& candidates) const;

    size_t count_ = 0;
    Code losers_[kRemembered];
};

}  // namespace rslm
