// The steps of a change to an IndexIVFRslm, on its own lists or on any kind of Faiss's.
#pragma once

#include <unordered_map>

#include "index/index_ivf_rslm.h"

namespace faiss_rslm {

/// Keeps `ntotal` and the direct map in step with the lists whenever the gate is open.
class IndexIVFRslm::Writer {
public:
    /// Takes the turn. Throws if the lists are read-only.
    explicit Writer(IndexIVFRslm& index, Compare compare = Compare::kSample);

    /// Call this before `append`, for as many vectors as the lists are known of, so that each list grows
    /// once.
    void make_room(size_t n, const idx_t* lists);
    /// Closes the gate itself. Unless they `replace` others, the arrivals count in `ntotal`.
    void append(const rslm::Arrivals& arrivals, void* context = nullptr, bool replace = false);
    /// Takes back all that was appended.
    void undo() noexcept;

    /// Call this before the gate is closed for `take_out`.
    void prepare_to_drop();
    /// The last vector of the list fills the hole. The direct map follows that one; the rest is up to the
    /// caller.
    void take_out(size_t list, size_t offset);
    /// Where the direct map has `id`. Throws if the lists have no such place.
    idx_t place_of(idx_t id) const;

    /// Ends a change: makes the copies and the links that are lacking.
    void settle(const rslm::Workers& workers);

    /// Behind any caps.
    faiss::InvertedLists& lists() const { return *lists_; }

private:
    void map(idx_t id, idx_t place);
    void publish(const rslm::Arrivals& arrivals, const size_t* offsets, bool replace);

    IndexIVFRslm& index_;
    rslm::Gate& gate_;
    const rslm::Gate::Turn turn_;
    faiss::InvertedLists* lists_;
    rslm::ListStore* own_;  ///< null for other kinds of lists
    bool dropped_ = false;
    // What `undo` needs.
    const idx_t ntotal_;
    const size_t array_size_;
    std::unordered_map<size_t, size_t> sizes_;
    std::vector<std::pair<idx_t, idx_t>> displaced_;  ///< the hashtable's entries for ids that came again
};

}  // namespace faiss_rslm
