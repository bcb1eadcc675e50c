#include "search/walk.h"

#include <algorithm>
#include <cfloat>

#include "scan/lookahead.h"

namespace rslm {
namespace {

constexpr size_t kFirstSlots = 512;

}  // namespace

void Walk::start(const SharedSearch& shared, Query& query) {
    shared_ = &shared;
    query_ = &query;
    size_ = offered_ = fetched_ = 0;
    // As large as the last query needed it, so that it seldom grows.
    size_t slots = kFirstSlots;
    while (slots < 3 * met_) slots *= 2;
    std::fill_n(seen_.ensure(slots), slots, kFree);
    seen_mask_ = slots - 1;
    met_ = 0;
}

void Walk::grow() {
    if (size_ + offered_ == capacity_) {
        places_.resize(2 * capacity_ + kFirstSlots);
        scores_.resize(padded(2 * capacity_ + kFirstSlots));
        capacity_ = places_.size();
    }
    if (2 * met_ <= seen_mask_) return;
    const std::vector<int64_t> old(seen_.data(), seen_.data() + seen_mask_ + 1);
    std::fill_n(seen_.ensure(4 * old.size()), 4 * old.size(), kFree);
    seen_mask_ = 4 * old.size() - 1;
    met_ = 0;
    for (int64_t place : old) {
        if (place != kFree) is_new(place);
    }
}

void Walk::enter(int64_t place, float score) {
    offer(place);
    scores_[size_] = std::max(-INFINITY, score);
    size_ += std::exchange(offered_, 0);
}

void Walk::filter_offered() {
    const Request& request = shared_->request;
    int64_t* places = &places_[size_];
    const uint32_t* bits = nullptr;
    if (request.filter) {
        int64_t* ids = shared_->selection.id_buffer(offered_);
        for (size_t i = 0; i < offered_; i++)
            ids[i] = shared_->own.lists.id(list_at(places[i]), offset_at(places[i]));
        bits = shared_->selection.test(request.filter, ids, offered_);
    }
    size_t kept = 0;
    for (size_t i = 0; i < offered_; i++) {
        const int64_t place = places[kept] = places[i];
        kept += bits ? bits[i / kBlock] >> i % kBlock & 1
                     : request.passing->has(list_at(place), offset_at(place));
    }
    offered_ = kept;
}

void Walk::score_offered() {
    const ListSource& own = shared_->own;
    const int64_t* places = places_.data() + size_;
    float* scores = scores_.data() + size_;
    if (shared_->model.codec().stands_alone()) {
        query_->score_places(own.lists, places, offered_, scores, shared_->scratch);
    } else {
        Lookahead lookahead(offered_, own.format.row_size + 1024, [&](size_t i) {
            const size_t list = list_at(places[i]), offset = offset_at(places[i]);
            shared_->model.centroids.prefetch(list);
            if (const BlockedCodes* codes = own.lists.blocked(list)) {
                codes->prefetch(own.format, offset);
                if (own.format.second_size > 0)
                    prefetch_bytes(codes->second_row(own.format, offset), own.format.second_stride);
            }
        });
        for (size_t i = 0; i < offered_; i++) {
            lookahead.reach(i);
            const ProbedList probe = query_->probe(list_at(places[i]));
            scores[i] = std::max(-INFINITY, query_->whole_score(own.lists, probe, offset_at(places[i]),
                                                                nullptr, shared_->scratch));
        }
    }
    fetched_ += offered_;
    size_ += std::exchange(offered_, 0);
}

float Walk::floor_of(size_t count) {
    if (size_ < count) return -INFINITY;
    return shared_->model.codec().kernels.kth_floor(scores_.data(), size_, count, 0, -FLT_MAX);
}

size_t Walk::keep_best(size_t count, size_t first) {
    if (size_ <= count) return first;
    uint32_t* positions = shared_->positions.ensure(padded(size_));
    size_ = shared_->model.codec().kernels.reaching(scores_.data(), size_, floor_of(count), positions);
    size_t left = 0;
    for (size_t i = 0; i < size_; i++) {
        places_[i] = places_[positions[i]];
        scores_[i] = scores_[positions[i]];
        left += positions[i] < first;
    }
    return left;
}

void Walk::follow_links(size_t width, const ProbedList* scanned, size_t count) {
    const Links& links = *shared_->own.lists.links();
    const size_t nlist = shared_->model.nlist, kept = std::max(width, shared_->request.k);
    for (uint32_t list : marked_) is_scanned_[list] = 0;
    marked_.resize(count);
    uint8_t* is_scanned = is_scanned_.ensure(nlist + 1);
    for (size_t i = 0; i < count; i++) is_scanned[marked_[i] = scanned[i].list] = 1;

    // The bar only rises, so only the vectors of the last round can be above it and not yet followed.
    for (size_t first = 0; (first = keep_best(kept, first)) < size_;) {
        const float floor = width < kept ? floor_of(width) : -INFINITY;
        const size_t end = size_, own_matches = shared_->request.own_matches;
        const float ceiling = own_matches > 0 ? floor_of(std::min(own_matches, size_)) : INFINITY;
        const auto links_of = [&](size_t i) {
            const size_t list = list_at(places_[i]), offset = offset_at(places_[i]);
            return scores_[i] >= floor && scores_[i] < ceiling && offset < links.size(list)
                       ? links.of(list, offset)
                       : nullptr;
        };
        for (size_t i = first; i < end; i++) {
            if (const uint32_t* own = links_of(i)) prefetch_bytes(own, links.count * sizeof *own);
        }
        uint32_t* wanted = links_.ensure((end - first) * links.count + 1);
        size_t n = 0;
        for (size_t i = first; i < end; i++) {
            const uint32_t* own = links_of(i);
            for (size_t j = 0; own && j < links.count; j++) {
                wanted[n] = own[j];
                n += (own[j] != Links::kNone) & !is_scanned[std::min(links.list_of(own[j]), nlist)];
            }
        }
        for (size_t i = 0; i < n; i++) {
            if (links.holds(wanted[i])) offer(place_of(links.list_of(wanted[i]), links.offset_of(wanted[i])));
        }
        if (offered_ > 0 && shared_->request.is_filtered()) filter_offered();
        score_offered();
        first = end;
    }
}

size_t Walk::finish(float* distances, int64_t* labels) {
    const Lists& lists = shared_->own.lists;
    const size_t k = shared_->request.k;
    const bool l2 = shared_->model.l2;
    keep_best(k, 0);
    for (size_t i = 0; i < size_; i++) {
        if (const IdView ids = lists.resident_ids(list_at(places_[i])))
            prefetch_line(ids.address(offset_at(places_[i])));
    }
    const uint32_t* order = shared_->ranking.order(shared_->model.codec().kernels, scores_.data(), size_);
    const size_t found = std::min(k, size_);
    for (size_t rank = 0; rank < found; rank++) {
        const int64_t place = places_[order[rank]];
        distances[rank] = l2 ? 0 - scores_[order[rank]] : scores_[order[rank]];
        labels[rank] = shared_->request.positions ? place : lists.id(list_at(place), offset_at(place));
    }
    std::fill(distances + found, distances + k, l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
    return fetched_;
}

}  // namespace rslm
