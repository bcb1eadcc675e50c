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

/// Hands out the best of many estimates, each once. It goes through all only when the floor falls.
class Estimates {
public:
    float* start(const Kernels& kernels, size_t size) {
        kernels_ = &kernels;
        size_ = size;
        floor_ = INFINITY;
        for (Buffer<uint32_t>* numbers : {&slots_, &chosen_}) numbers->ensure(padded(size));
        heaps_.ensure(padded(size) + 64);
        return all_.ensure(padded(size) + 2 * kBlock);
    }
    /// Takes all that reach `floor`, or about the best `most` of those. Returns whether that is all.
    template <class Take>
    bool take(float floor, size_t most, Take take) {
        const bool from_all = floor == -INFINITY;
        if (!from_all && floor < floor_) gather(floor);
        float* among = from_all ? all_.data() : pool_.data();
        const size_t size = from_all ? size_ : pooled_;
        size_t count =
            from_all && size > most ? size : kernels_->reaching(among, size, floor, chosen_.data());
        const bool is_all = count <= most;
        if (!is_all)
            count = std::min(2 * most, kernels_->best_of(among, size, most, chosen_.data(), heaps_.data()));
        for (size_t i = 0; i < count; i++) {
            const size_t slot = from_all ? chosen_[i] : slots_[chosen_[i]];
            take(slot, all_[slot]);
            among[chosen_[i]] = all_[slot] = NAN;
        }
        if (from_all) floor_ = INFINITY;
        return is_all || count == 0;
    }

private:
    void gather(float floor) {
        pooled_ = kernels_->reaching(all_.data(), size_, floor_ = floor, slots_.data());
        float* pool = pool_.ensure(padded(pooled_) + 2 * kBlock);
        for (size_t i = 0; i < pooled_; i++) pool[i] = all_[slots_[i]];
    }

    const Kernels* kernels_ = nullptr;
    size_t size_ = 0, pooled_ = 0;
    float floor_ = INFINITY;  ///< the pool has all that reach it
    Buffer<float> all_, pool_, heaps_;
    Buffer<uint32_t> slots_, chosen_;
};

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
    const size_t k = shared.request.k;
    thread_local Estimates estimates;
    thread_local std::vector<float> taken;
    estimate(query, shared.scratch, estimates.start(model_->codec().kernels, places_.size() * kBlock));
    const float deviations =
        kCaution * std::sqrt(-2 * std::log(std::max(1 - shared.request.target_recall, 1e-4f)));

    Walk& walk = shared.walk;
    walk.start(shared, query);
    for (float floor = -INFINITY;;) {
        const size_t first = walk.size(), most = first == 0 ? 2 * k + 20 : 2 * first;
        taken.clear();
        const bool is_last = estimates.take(floor, most, [&](size_t slot, float estimate) {
            walk.offer(places_[slot / kBlock][slot % kBlock]);
            taken.push_back(estimate);
        });
        walk.score_offered();
        if (is_last || query.is_null()) break;
        EstimateErrors errors;  // The last round lies nearest to those that are left.
        for (size_t i = 0; i < taken.size(); i++) errors.add(walk.scores()[first + i] - taken[i]);
        floor = std::max(-INFINITY, errors.least_estimate(walk.floor_of(k), deviations));
    }
    return walk.finish(distances, labels);
}

}  // namespace rslm
