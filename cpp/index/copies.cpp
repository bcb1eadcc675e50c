#include "index/copies.h"

#include <cfloat>

#include "search/spilling.h"

namespace faiss_rslm {
namespace {

// Copies are made this many bytes of them at a time, so that their lists grow in few steps.
constexpr size_t kCopyBytesAtOnce = 32 << 20;
constexpr size_t kRowsAtOnce = 256;

size_t spilling_work(const rslm::IndexModel& model) {
    return 2 * coding_work(model.codec()) + model.nlist * model.codec().d;
}

}  // namespace

Copies::Copies(std::shared_ptr<const rslm::IndexModel> model, float cutoff)
    : model_(std::move(model)), cutoff_(cutoff) {
    noted_.reserve(model_->nlist);
    start_over();
}

std::unique_ptr<ModelledLists> Copies::new_lists(std::shared_ptr<const rslm::IndexModel> model) {
    auto lists = std::make_unique<BlockedInvertedLists>(model->nlist, model->copy_format.row_size);
    lists->model = std::move(model);
    lists->wide_ids = true;
    return lists;
}

void Copies::start_over() {
    lists_ = new_lists(model_);
    coverage_.assign(model_->nlist, {0, {}, true});
    noted_.clear();
    for (size_t list = 0; list < model_->nlist; list++) noted_.push_back(uint32_t(list));
    behind_ = true;
}

void Copies::note(size_t list) {
    if (std::exchange(coverage_[list].noted, true)) return;
    const std::lock_guard<std::mutex> lock(mutex_);
    noted_.push_back(uint32_t(list));
    behind_ = true;
}

void Copies::note_size(size_t list, size_t size) {
    if (size == coverage_[list].size) return;
    if (size < coverage_[list].size) {
        coverage_[list].size = size;
        holds_outdated_ = true;
    }
    note(list);
}

void Copies::note_overwritten(size_t list, size_t offset, size_t count) {
    Coverage& covered = coverage_[list];
    if (offset >= covered.size) return;
    for (size_t i = offset; i < std::min(covered.size, offset + count); i++)
        covered.overwritten.push_back(uint32_t(i));
    holds_outdated_ = true;
    note(list);
}

void Copies::note_sizes(const faiss::InvertedLists& own) {
    const std::lock_guard<std::mutex> lock(mutex_);
    for (size_t list = 0; list < coverage_.size(); list++) {
        Coverage& covered = coverage_[list];
        const size_t size = own.list_size(list);
        if (size == covered.size) continue;
        if (size < covered.size) covered.size = size, holds_outdated_ = true;
        if (!std::exchange(covered.noted, true)) noted_.push_back(uint32_t(list));
        behind_ = true;
    }
}

void Copies::restore(std::unique_ptr<ModelledLists> saved, const faiss::InvertedLists& own) {
    lists_ = std::move(saved);
    for (size_t list = 0; list < coverage_.size(); list++) coverage_[list] = {own.list_size(list), {}, false};
    noted_.clear();
    behind_ = holds_outdated_ = false;
}

// No own code says where its copy is, which saves 8 bytes a vector. So this reads the places of all copies.
void Copies::drop_outdated() {
    for (uint32_t list : noted_) {
        std::vector<uint32_t>& offsets = coverage_[list].overwritten;
        std::sort(offsets.begin(), offsets.end());
        offsets.erase(std::unique(offsets.begin(), offsets.end()), offsets.end());
        offsets.erase(std::lower_bound(offsets.begin(), offsets.end(), coverage_[list].size), offsets.end());
    }
    const auto outdated = [&](idx_t place) {
        if (rslm::list_at(place) >= coverage_.size()) return true;
        const Coverage& covered = coverage_[rslm::list_at(place)];
        return rslm::offset_at(place) >= covered.size ||
               std::binary_search(covered.overwritten.begin(), covered.overwritten.end(),
                                  rslm::offset_at(place));
    };
    const ListsView view(*lists_, *model_);
    for (size_t list = 0; list < coverage_.size(); list++) {
        const rslm::IdView places = view.resident_ids(list);
        std::vector<bool> gone(view.size(list));
        for (size_t i = 0; i < gone.size(); i++) gone[i] = outdated(places ? places[i] : view.id(list, i));
        remove_entries(*lists_, list, gone);
    }
    holds_outdated_ = false;
}

void Copies::add(const faiss::InvertedLists& own, const std::vector<idx_t>& places) {
    const size_t n = places.size(), own_size = own.code_size, size = lists_->code_size;
    std::vector<rslm::SecondList> seconds(n);
    std::vector<uint8_t> codes(n * size);
    in_long_parts(n, spilling_work(*model_), 16, kRowsAtOnce, [&](size_t begin, size_t end) {
        std::vector<uint8_t> rows((end - begin) * own_size);
        idx_t lists[kRowsAtOnce];
        for (size_t i = 0; i < end - begin; i++) {
            lists[i] = idx_t(rslm::list_at(places[begin + i]));
            const uint8_t* row = own.get_single_code(lists[i], rslm::offset_at(places[begin + i]));
            std::copy_n(row, own_size, &rows[i * own_size]);
            own.release_codes(lists[i], row);
        }
        rslm::make_copies(*model_, end - begin, rows.data(), lists, cutoff_, &seconds[begin],
                          &codes[begin * size]);
    });
    std::vector<std::pair<uint32_t, uint32_t>> spilled;
    for (size_t i = 0; i < n; i++) {
        if (seconds[i].loss <= cutoff_) spilled.emplace_back(seconds[i].list, uint32_t(i));
    }

    try {
        if (n >= model_->nlist) {
            std::vector<idx_t> counts(model_->nlist);
            for (const auto& [list, i] : spilled) counts[list]++;
            dynamic_cast<BlockedInvertedLists&>(*lists_).reserve_more(counts.data());
        }
        in_parts(model_->nlist, n < 1024 ? model_->nlist : 1, model_->nlist, [&](size_t begin, size_t end) {
            for (const auto& [list, i] : spilled) {
                if (list >= begin && list < end) lists_->add_entries(list, 1, &places[i], &codes[i * size]);
            }
        });
    } catch (...) {
        start_over();
        throw;
    }
}

void Copies::update(const faiss::InvertedLists& own) {
    if (!behind_) return;
    const std::lock_guard<std::mutex> lock(mutex_);
    if (holds_outdated_) drop_outdated();
    const size_t most = kCopyBytesAtOnce / (lists_->code_size + 24) + 1;
    while (!noted_.empty()) {
        std::vector<idx_t> places;
        for (auto list = noted_.rbegin(); list != noted_.rend() && places.size() < most; ++list) {
            const Coverage& covered = coverage_[*list];
            for (uint32_t offset : covered.overwritten) places.push_back(rslm::place_of(*list, offset));
            for (size_t i = covered.size, size = own.list_size(*list); i < size && places.size() < most; i++)
                places.push_back(rslm::place_of(*list, i));
        }
        std::sort(places.begin(), places.end());
        add(own, places);
        for (idx_t place : places) {
            Coverage& covered = coverage_[rslm::list_at(place)];
            covered.size = std::max(covered.size, rslm::offset_at(place) + 1);
            covered.overwritten = std::vector<uint32_t>();
        }
        for (; !noted_.empty(); noted_.pop_back()) {
            Coverage& covered = coverage_[noted_.back()];
            if (covered.size < own.list_size(noted_.back()) || !covered.overwritten.empty()) break;
            covered.noted = false;
        }
    }
    behind_ = false;
}

float cutoff_for(const rslm::IndexModel& model, size_t n, const uint8_t* rows, const idx_t* lists,
                 float share) {
    std::vector<rslm::SecondList> seconds(n);
    in_long_parts(n, spilling_work(model), 16, kRowsAtOnce, [&](size_t begin, size_t end) {
        rslm::make_copies(model, end - begin, rows + begin * model.codec().code_size, lists + begin, -1,
                          &seconds[begin], nullptr);
    });
    const auto nth = seconds.begin() + std::min(n - 1, size_t(share * float(n)));
    std::nth_element(seconds.begin(), nth, seconds.end(), [](auto a, auto b) { return a.loss < b.loss; });
    return std::min(nth->loss, FLT_MAX);
}

}  // namespace faiss_rslm
