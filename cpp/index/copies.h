// The copies of spilled vectors, kept in step with the lists that hold the vectors' own codes.
#pragma once

#include <mutex>
#include <optional>

#include "index/inverted_lists.h"

namespace faiss_rslm {

/// Copies lie in lists of their own, so that `ntotal`, the direct map and Faiss's helpers see each vector
/// once. They follow from the own codes alone (rslm::make_copies). So whoever changes those only leaves a
/// note here, and `update` catches up.
class Copies {
public:
    /// Vectors whose rslm::SecondList::loss is at most `cutoff` are spilled.
    Copies(std::shared_ptr<const rslm::IndexModel> model, float cutoff);

    bool serves(const rslm::IndexModel& model, float cutoff) const {
        return model_->same_as(model) && cutoff == cutoff_;
    }
    /// Ids are places, and codes are first stages.
    ModelledLists& lists() const { return *lists_; }

    /// Empty ones.
    static std::unique_ptr<ModelledLists> new_lists(std::shared_ptr<const rslm::IndexModel> model);

    /// These two may be called for different lists at once.
    void note_size(size_t list, size_t size);
    void note_overwritten(size_t list, size_t offset, size_t count);
    /// For lists that leave no notes.
    void note_sizes(const faiss::InvertedLists& own);
    /// Several searches may call this at once. If it throws, a later call goes on from there.
    void update(const faiss::InvertedLists& own);
    /// Takes `saved` for the copies of all that `own` holds.
    void restore(std::unique_ptr<ModelledLists> saved, const faiss::InvertedLists& own);

private:
    struct Coverage {
        size_t size = 0;  ///< the own codes before this offset have their copies, but for those overwritten
        std::vector<uint32_t> overwritten;
        bool noted = false;
    };

    void note(size_t list);
    void drop_outdated();
    void add(const faiss::InvertedLists& own, const std::vector<idx_t>& places);
    void start_over();

    const std::shared_ptr<const rslm::IndexModel> model_;
    const float cutoff_;
    std::unique_ptr<ModelledLists> lists_;
    std::vector<Coverage> coverage_;
    std::mutex mutex_;
    std::vector<uint32_t> noted_;
    std::atomic<bool> behind_{false}, holds_outdated_{false};
};

/// An index's lists as a search sees them: with their copies, if there are any.
class SearchedLists {
public:
    SearchedLists(const faiss::InvertedLists& lists, const rslm::IndexModel& model,
                  std::shared_ptr<const Copies> copies)
        : copies_(std::move(copies)),
          view_(lists, model, copies_ ? &copy_view_.emplace(copies_->lists(), model) : nullptr) {}
    SearchedLists(const SearchedLists&) = delete;

    const ListsView& view() const { return view_; }

private:
    std::shared_ptr<const Copies> copies_;
    std::optional<ListsView> copy_view_;
    ListsView view_;
};

/// The `share` quantile of the losses of `n` rows, whose lists are `lists`.
float cutoff_for(const rslm::IndexModel& model, size_t n, const uint8_t* rows, const idx_t* lists,
                 float share);

}  // namespace faiss_rslm
