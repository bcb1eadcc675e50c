#include "search/passing.h"

#include <algorithm>

#include "search/sketch.h"

namespace rslm {

void Passing::refresh(const Lists& lists, const Filter& filter) {
    const Versions& versions = *lists.versions();
    if (version_ == versions.latest()) return;
    lists_.resize(versions.nlist());
    occupied_.clear();
    total_ = asked_ = 0;
    for (uint32_t number = 0; number < lists_.size(); number++) {
        List& list = lists_[number];
        if (list.version != versions.of(number)) {
            std::vector<uint32_t> bits(bit_words(lists.size(number)));
            list.count = test_list(filter, lists, number, lists.size(number), bits.data());
            list.bits = list.count > 0 ? std::move(bits) : std::vector<uint32_t>();
            list.version = versions.of(number);
        }
        total_ += list.count;
        asked_ += lists.size(number);
        if (list.count > 0) occupied_.push_back(number);
    }
    version_ = versions.latest();
}

const Passing* PassingCache::of(const Lists& lists, const Filter& filter) {
    const Versions* versions = lists.versions();
    if (!versions) return nullptr;
    const std::lock_guard<std::recursive_mutex> lock(mutex_);
    auto found = std::find_if(entries_.begin(), entries_.end(), [&](const Entry& entry) {
        return !entry.lists.owner_before(versions->identity) && !versions->identity.owner_before(entry.lists);
    });
    if (found == entries_.end()) {
        const auto is_gone = [](const Entry& entry) { return entry.lists.expired(); };
        entries_.erase(std::remove_if(entries_.begin(), entries_.end(), is_gone), entries_.end());
        found = entries_.insert(entries_.end(), {versions->identity, std::make_unique<Passing>(), nullptr});
    }
    Passing* passing = found->passing.get();
    passing->refresh(lists, filter);
    return passing;
}

const Sketch* PassingCache::sketch_of(const Passing& passing, const IndexModel& model, const Lists& lists) {
    const std::lock_guard<std::recursive_mutex> lock(mutex_);
    Entry& entry = *std::find_if(entries_.begin(), entries_.end(),
                                 [&](const Entry& one) { return one.passing.get() == &passing; });
    if (!entry.sketch) entry.sketch = std::make_shared<Sketch>();
    entry.sketch->refresh(model, lists, passing);
    return entry.sketch.get();
}

}  // namespace rslm
