#include "search/sketch.h"

#include <string_view>
#include <unordered_map>

#include "search/walk.h"

namespace rslm {
namespace {

// Making one takes some microseconds a vector. With fewer than the least, all can be fetched.
constexpr size_t kMostVectors = 1 << 18, kLeastVectors = 200, kLeastForEachResult = 10;
constexpr size_t kLeastThinning = 5;
// A normal error exceeds the root of -2 ln p with less than the chance p. The errors have longer tails, hence
// this factor.
constexpr float kCaution = 1.2f;

}  // namespace

bool Sketch::pays(const IndexModel& model, const Passing& passing, size_t k) {
    const size_t total = passing.total();
    return model.coded && total >= kLeastVectors && (total - kLeastVectors) / kLeastForEachResult >= k &&
           total <= std::min(kMostVectors, passing.asked() / kLeastThinning);
}

void Sketch::refresh(const IndexModel& model, const Lists& lists, const Passing& passing) {
    const Versions& versions = *lists.versions();
    if (std::exchange(model_, &model) != &model) {
        groups_.clear();
        version_ = 0;
    }
    if (version_ == versions.latest()) return;
    groups_.resize(model.coded->blocks());
    places_.clear();
    for (size_t number = 0; number < groups_.size(); number++) {
        bool has_changed = false;
        model.coded->for_each_list(number, [&](size_t list) { has_changed |= versions.of(list) > version_; });
        if (has_changed) remake(number, lists, passing);
        const std::vector<int64_t>& places = groups_[number].places;
        for (size_t first = 0; first < places.size(); first += kBlock) places_.push_back(&places[first]);
    }
    version_ = versions.latest();
}

void Sketch::remake(size_t number, const Lists& lists, const Passing& passing) {
    const CodedCentroids& coded = *model_->coded;
    const Codec& codec = model_->codec();
    const BlockLayout& layout = coded.layout();
    const Group& old = groups_[number];
    std::unordered_map<size_t, size_t> known;
    for (size_t slot = 0; slot < old.hashes.size(); slot++) known[old.hashes[slot]] = slot;

    Group group;
    coded.for_each_list(number, [&](size_t list) {
        if (const uint32_t* bits = passing.bits(list))
            for_each_bit(bits, lists.size(list),
                         [&](size_t offset) { group.places.push_back(place_of(list, offset)); });
    });
    group.blocks.resize(ceil_div(group.places.size(), kBlock) * layout.bytes + 64);
    Scratch scratch;
    scratch.fit(codec.d);
    float *offset = scratch.target.data(), *anchor = scratch.approximation.data();
    codec.axes(0)->project_roughly(coded.mean(number), anchor, scratch.axes);
    std::vector<uint8_t> row(codec.code_size);
    for (size_t slot = 0; slot < group.places.size(); slot++) {
        lists.read(model_->format, list_at(group.places[slot]), offset_at(group.places[slot]), 1, row.data());
        const auto* second = reinterpret_cast<const char*>(&row[codec.first().code_size]);
        group.hashes.push_back(std::hash<std::string_view>()({second, codec.second_size()}));
        if (const auto found = known.find(group.hashes.back()); found != known.end()) {
            const SlotReader code(layout, old.blocks.data(), found->second);
            code.nibbles(scratch.nibbles.data());
            write_slot(layout, group.blocks.data(), slot, scratch.nibbles.data(), code.scales(),
                       code.penalty());
            continue;
        }
        codec.decode_rotated(row.data(), offset, scratch);
        for (const float* part : {model_->centroids.origin(), coded.mean(number)})
            codec.kernels.combine(codec.d, 1, offset, -1, part, offset);
        coded.write_code(offset, anchor, group.blocks.data(), slot, scratch);
    }
    groups_[number] = std::move(group);
}

void Sketch::estimate(Query& query, Scratch& scratch, float* out) const {
    const Codec& codec = model_->codec();
    const float* q = query.table_source();
    const float from_origin = model_->l2 ? 0 : codec.kernels.inner(codec.d, q, model_->centroids.origin());
    BlockQueue& queue = thread_router_scratch().queue;
    queue.start(codec.kernels, model_->coded->layout());
    for (size_t number = 0; number < groups_.size(); number++) {
        if (groups_[number].places.empty()) continue;
        const float* mean = model_->coded->mean(number);
        const float base = model_->l2 ? -codec.kernels.offset_terms(codec.d, q, mean).squared
                                      : from_origin + codec.kernels.inner(codec.d, q, mean);
        queue.add(groups_[number].blocks.data(), groups_[number].places.size(), 0, 0, {base, 0, 0});
    }
    queue.close();
    queue.estimate(query.table(scratch), out);
    for (const Group& group : groups_) {
        const size_t size = group.places.size(), slots = round_up(size, kBlock);
        std::fill(out + size, out + slots, NAN);
        out += slots;
    }
}

size_t Sketch::search(const SharedSearch& shared, Query& query, float* distances, int64_t* labels) const {
    const Kernels& kernels = model_->codec().kernels;
    const size_t k = shared.request.k, slots = places_.size() * kBlock;
    thread_local Buffer<float> kept_estimates, heaps;
    thread_local std::vector<float> taken;
    float* estimates = kept_estimates.ensure(padded(slots) + 2 * kBlock);
    estimate(query, shared.scratch, estimates);
    const float deviations =
        kCaution * std::sqrt(-2 * std::log(std::max(1 - shared.request.target_recall, 1e-4f)));

    Walk& walk = shared.walk;
    walk.start(shared, query);
    for (float floor = -INFINITY;;) {
        uint32_t* chosen = shared.positions.ensure(padded(slots));
        const size_t first = walk.size(), most = first == 0 ? 2 * k + 20 : 2 * first;
        size_t count = first == 0 ? slots : kernels.reaching(estimates, slots, floor, chosen);
        const bool is_last = count <= most;
        if (!is_last)
            count = std::min(
                2 * most, kernels.best_of(estimates, slots, most, chosen, heaps.ensure(padded(slots) + 64)));
        taken.resize(count);
        for (size_t i = 0; i < count; i++) {
            walk.offer(places_[chosen[i] / kBlock][chosen[i] % kBlock]);
            taken[i] = std::exchange(estimates[chosen[i]], NAN);
        }
        walk.score_offered();
        if (is_last || count == 0 || query.is_null()) break;
        // The last round lies nearest to those that are left.
        float sum = 0, squares = 0;
        for (size_t i = 0; i < count; i++) {
            const float error = walk.scores()[first + i] - taken[i];
            sum += error;
            squares += error * error;
        }
        const float mean = sum / float(count), variance = squares / float(count) - mean * mean;
        floor =
            std::max(-INFINITY, walk.floor_of(k) - mean - deviations * std::sqrt(std::max(0.0f, variance)));
    }
    return walk.finish(distances, labels);
}

}  // namespace rslm
