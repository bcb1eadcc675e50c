// Puts a batch's pieces of work in the order of their lists, so that each list is read from memory once.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace rslm {

template <class Item>
class ByList {
public:
    /// A counting sort. `for_each(offer)` runs twice, and calls `offer(list, make)` for each item, where
    /// `make()` returns it.
    template <class ForEach>
    void sort(size_t nlist, ForEach for_each) {
        ends_.assign(nlist, 0);  // each goes from a count to a start, and on to an end
        for_each([&](size_t list, auto) { ends_[list]++; });
        size_ = 0;
        for (size_t& end : ends_) size_ += std::exchange(end, size_);
        if (items_.size() < size_) items_.resize(size_);
        for_each([&](size_t list, auto make) { items_[ends_[list]++] = make(); });
    }

    /// Calls `body(list, items, count, next)` for each list that has items. `next` is the list that follows,
    /// or for the last, itself.
    template <class Body>
    void for_each_list(Body body) const {
        for (size_t begin = 0, list = 0, next = 0; begin < size_; begin = ends_[list], list = next) {
            while (ends_[list] == begin) list++;
            const size_t end = ends_[list];
            for (next = list; end < size_ && ends_[next] == end;) next++;
            body(list, &items_[begin], end - begin, next);
        }
    }

private:
    std::vector<size_t> ends_;
    std::vector<Item> items_;
    size_t size_ = 0;
};

}  // namespace rslm
