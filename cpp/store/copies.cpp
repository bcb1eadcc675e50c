#include "store/copies.h"

#include <algorithm>
#include <cfloat>

#include "search/spilling.h"

namespace rslm {
namespace {

// Copies are made this many bytes of them at a time, so that their lists grow in few steps.
constexpr size_t kBytesAtOnce = 32 << 20;
constexpr size_t kRowsAtOnce = 256, kPublishedAtOnce = 4096;

size_t spilling_work(const IndexModel& model) {
    return (1024 + model.nlist + (model.codec().needs_training() ? 8 * model.codec().d : 0)) *
           model.codec().d;
}

}  // namespace

Copies::Copies(const IndexModel& model, const Lists& own, float cutoff, std::shared_ptr<Lists> saved)
    : model_(model),
      own_(own),
      cutoff_(cutoff),
      lists_(saved ? saved : new_lists(model)),
      writable_(dynamic_cast<BlockedLists*>(lists_.get())),
      covered_(model.nlist) {
    for (size_t list = 0; saved && list < model.nlist; list++) covered_[list] = uint32_t(own.size(list));
}

std::shared_ptr<BlockedLists> Copies::new_lists(const IndexModel& model) {
    auto lists = std::make_shared<BlockedLists>(model.nlist, true);
    lists->set_format(model.copy_format);
    return lists;
}

void Copies::cover(const std::vector<uint32_t>& lists, Gate* gate, const Workers& workers) {
    const size_t most = kBytesAtOnce / (model_.copy_format.row_size + 32) + 1;
    std::vector<int64_t> places;
    for (uint32_t list : lists) {
        for (size_t offset = covered_[list], size = own_.size(list); offset < size; offset++) {
            places.push_back(place_of(list, offset));
            if (places.size() == most) add(std::exchange(places, {}), gate, workers);
        }
    }
    if (!places.empty()) add(places, gate, workers);
}

void Copies::add(const std::vector<int64_t>& places, Gate* gate, const Workers& workers) {
    const size_t n = places.size(), own_size = model_.format.row_size, size = model_.copy_format.row_size;
    std::vector<int64_t> seconds(n);
    std::vector<uint8_t> codes(n * size);
    workers.share(n, spilling_work(model_), 0, [&](size_t begin, size_t end) {
        std::vector<uint8_t> rows(std::min(kRowsAtOnce, end - begin) * own_size);
        for (size_t first = begin; first < end; first += kRowsAtOnce) {
            const size_t count = std::min(kRowsAtOnce, end - first);
            int64_t lists[kRowsAtOnce];
            SecondList chosen[kRowsAtOnce];
            for (size_t i = 0; i < count; i++) {
                lists[i] = int64_t(list_at(places[first + i]));
                own_.read(model_.format, lists[i], offset_at(places[first + i]), 1, &rows[i * own_size]);
            }
            make_copies(model_, count, rows.data(), lists, cutoff_, chosen, &codes[first * size]);
            for (size_t i = 0; i < count; i++)
                seconds[first + i] = chosen[i].loss <= cutoff_ ? int64_t(chosen[i].list) : -1;
        }
    });
    for (size_t i = 0; !copy_of_.empty() && i < n; i++)
        copy_of_[list_at(places[i])].resize(offset_at(places[i]) + 1, kNoCopy);
    writable_->make_room(growth_of(model_.nlist, n, seconds.data()), gate, workers);
    for (size_t first = 0; first < n; first += kPublishedAtOnce) {
        const Arrivals step{std::min(kPublishedAtOnce, n - first), &seconds[first], &places[first],
                            &codes[first * size]};
        writable_->append(step, gate, workers, [&](const size_t* offsets) {
            for (size_t i = 0; i < step.count; i++) {
                const size_t list = list_at(step.ids[i]), offset = offset_at(step.ids[i]);
                covered_[list] = uint32_t(offset + 1);
                if (!copy_of_.empty() && step.lists[i] >= 0)
                    copy_of_[list][offset] = place_of(step.lists[i], offsets[i]);
            }
        });
    }
}

void Copies::prepare_to_drop() {
    if (!copy_of_.empty()) return;
    std::vector<std::vector<int64_t>> copy_of(model_.nlist);
    for (size_t list = 0; list < model_.nlist; list++) copy_of[list].assign(covered_[list], kNoCopy);
    for (size_t list = 0; list < model_.nlist; list++) {
        for (size_t i = 0; i < lists_->size(list); i++) {
            const int64_t place = lists_->id(list, i);  // which a file may have made up
            if (list_at(place) < model_.nlist && offset_at(place) < covered_[list_at(place)])
                copy_of[list_at(place)][offset_at(place)] = place_of(list, i);
        }
    }
    copy_of_ = std::move(copy_of);
}

void Copies::drop(int64_t copy) {
    if (copy == kNoCopy) return;
    const size_t list = list_at(copy), last = lists_->size(list) - 1;
    const int64_t owner = lists_->id(list, last);
    if (list_at(owner) < model_.nlist && offset_at(owner) < covered_[list_at(owner)]) {
        int64_t& known = copy_of_[list_at(owner)][offset_at(owner)];
        if (known == place_of(list, last)) known = copy;
    }
    writable_->take_out(list, offset_at(copy));
}

void Copies::uncover(size_t list, size_t offset) {
    while (covered_[list] > offset) take_out(list, covered_[list] - 1);
}

void Copies::take_out(size_t list, size_t offset) {
    std::vector<int64_t>& copies = copy_of_[list];
    drop(std::exchange(copies[offset], kNoCopy));
    const int64_t moved = copies[offset] = copies[--covered_[list]];
    if (moved != kNoCopy) writable_->set_id(list_at(moved), offset_at(moved), place_of(list, offset));
    copies.resize(covered_[list]);
}

float cutoff_for(const IndexModel& model, size_t n, const uint8_t* rows, const int64_t* lists, float share,
                 const Workers& workers) {
    std::vector<SecondList> seconds(n);
    workers.share(n, spilling_work(model), 0, [&](size_t begin, size_t end) {
        make_copies(model, end - begin, rows + begin * model.codec().code_size, lists + begin, -1,
                    &seconds[begin], nullptr);
    });
    const auto nth = seconds.begin() + std::min(n - 1, size_t(share * float(n)));
    std::nth_element(seconds.begin(), nth, seconds.end(), [](auto a, auto b) { return a.loss < b.loss; });
    return std::min(nth->loss, FLT_MAX);
}

}  // namespace rslm
