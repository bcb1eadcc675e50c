#include "store/linking.h"

#include <algorithm>
#include <cmath>

#include "search/searcher.h"

namespace rslm {
namespace {

// Vectors are linked this many at a time, which bounds the working memory.
constexpr size_t kLinkedAtOnce = 1 << 16;
constexpr size_t kSearchedAtOnce = 64;
// A vector's search for its choices is a cheap one: it scans this many times the root of the number of lists.
constexpr size_t kFewestChoices = 24;
constexpr float kRescoredForEach = 1.5f, kListsOverRoot = 0.2f;
// A choice goes last if it lies behind a nearer one, by more than this share of its squared distance.
constexpr float kLeeway = 0.1f;

/// One thread's part.
class Linker {
public:
    Linker(const IndexModel& model, const Lists& lists, const Links& links)
        : model_(model), lists_(lists), links_(links), d_(model.codec().d), stride_(round_up(d_, 16)) {
        request_.k = std::max(2 * links.count, kFewestChoices) + 1;
        request_.k_factor = kRescoredForEach;
        request_.nprobe = std::min(model.nlist, size_t(kListsOverRoot * std::sqrt(float(model.nlist))) + 4);
        request_.positions = true;
        row_.resize(model.format.row_size);
        offsets_.resize((request_.k + 1) * stride_ + padded(0));
    }

    /// Writes `links.count` for each place.
    void choose(const int64_t* places, size_t n, uint32_t* out) {
        Scratch& scratch = thread_scratch(d_);
        queries_.resize(n * d_);
        for (size_t i = 0; i < n; i++) {
            lists_.read(model_.format, list_at(places[i]), offset_at(places[i]), 1, row_.data());
            model_.decode(row_.data(), list_at(places[i]), scratch.target.data(), scratch);
            if (const Warp* warp =
                    model_.codec().warp()) {  // a query that the search turns into the warped vector
                warp->stretch(scratch.target.data());
                warp->stretch(scratch.target.data());
            }
            std::copy_n(scratch.target.data(), d_, &queries_[i * d_]);
        }
        distances_.resize(n * request_.k);
        found_.resize(n * request_.k);
        const Searcher::Lease searcher;
        Tally tally;
        searcher->load(model_, n, queries_.data());
        searcher->choose_lists(request_.nprobe, true);
        searcher->search(lists_, request_, distances_.data(), found_.data(), tally);
        for (size_t i = 0; i < n; i++) spread_out(places[i], &found_[i * request_.k], out + i * links_.count);
    }

private:
    void decode(int64_t place, float* x) {
        const size_t list = list_at(place);
        const Codec& codec = model_.codec();
        const BlockedCodes* codes = codec.stands_alone() ? lists_.blocked(list) : nullptr;
        if (codes) {
            std::copy_n(codes->second_row(model_.format, offset_at(place)), codec.second_size(),
                        &row_[codec.first().code_size]);
        } else {
            lists_.read(model_.format, list, offset_at(place), 1, row_.data());
        }
        const float weight = codec.decode_rotated(row_.data(), x, thread_scratch(d_));
        if (weight != 0)
            codec.kernels.combine(d_, 1, x, weight * model_.scale(list), model_.rotated_centroid(list), x);
    }

    void spread_out(int64_t own, const int64_t* near, uint32_t* out) {
        const Kernels& kernels = model_.codec().kernels;
        float* origin = thread_scratch(d_).target.data();
        decode(own, origin);
        float lengths[4 * kMaxLinks + 32];
        uint32_t hidden[4 * kMaxLinks + 32];
        size_t kept = 0, written = 0, behind = 0;
        for (size_t i = 0; i < request_.k && near[i] >= 0 && written < links_.count; i++) {
            if (near[i] == own) continue;
            float* offset = thread_scratch(d_).approximation.data();
            decode(near[i], offset);
            kernels.combine(d_, 1, offset, -1, origin, offset);
            const float length = kernels.inner(d_, offset, offset);
            bool is_behind = false;
            for (size_t j = 0; j < kept && !is_behind; j++)
                is_behind =
                    2 * kernels.inner(d_, offset, &offsets_[j * stride_]) > lengths[j] + kLeeway * length;
            if (!is_behind) {
                std::copy_n(offset, d_, &offsets_[kept * stride_]);
                lengths[kept++] = length;
            }
            const uint32_t link = links_.link_to(list_at(near[i]), offset_at(near[i]));
            if (list_at(near[i]) == list_at(own) || link == Links::kNone) continue;
            (is_behind ? hidden[behind++] : out[written++]) = link;
        }
        for (size_t i = 0; written < links_.count; i++)
            out[written++] = i < behind ? hidden[i] : Links::kNone;
    }

    const IndexModel& model_;
    const Lists& lists_;
    const Links& links_;
    const size_t d_, stride_;
    Request request_;
    std::vector<uint8_t> row_;
    std::vector<float> queries_, distances_;
    std::vector<int64_t> found_;
    Buffer<float> offsets_;
};

void link_places(const IndexModel& model, const Lists& lists, const std::vector<int64_t>& places,
                 Links& links, Gate* gate, const Workers& workers) {
    const size_t n = places.size(), count = links.count;
    std::vector<uint32_t> chosen(n * count);
    workers.share(n, 4096 * model.codec().d, 0, [&](size_t begin, size_t end) {
        Linker linker(model, lists, links);
        for (size_t first = begin; first < end; first += kSearchedAtOnce)
            linker.choose(&places[first], std::min(kSearchedAtOnce, end - first), &chosen[first * count]);
    });
    // A link and its reverse take turns, by their rank among a vector's choices.
    MaybeClosed closed(gate);
    for (size_t rank = 0; rank < count; rank++) {
        for (size_t i = 0; i < n; i++) {
            const uint32_t link = chosen[i * count + rank],
                           back = links.link_to(list_at(places[i]), offset_at(places[i]));
            if (link == Links::kNone) continue;
            links.insert(list_at(places[i]), offset_at(places[i]), link, 2 * rank);
            if (back != Links::kNone && links.holds(link))
                links.insert(links.list_of(link), links.offset_of(link), back, 2 * rank + 1);
            closed.pause_after(1);
        }
    }
}

}  // namespace

void link_new_vectors(const IndexModel& model, const Lists& lists, const std::vector<uint32_t>& numbers,
                      Links& links, Gate* gate, const Workers& workers) {
    std::vector<size_t> firsts;
    size_t bytes = 0;
    for (uint32_t list : numbers) {
        firsts.push_back(links.size(list));
        bytes += links.bytes_to_resize(list, lists.size(list));
    }
    {
        const Arena::Handle arena(bytes);
        MaybeClosed closed(gate);
        for (uint32_t list : numbers) {
            links.resize(list, lists.size(list), arena.get());
            closed.pause_after(16);
        }
    }
    std::vector<int64_t> places;
    for (size_t i = 0; i < numbers.size(); i++) {
        for (size_t offset = firsts[i]; offset < links.size(numbers[i]); offset++) {
            places.push_back(place_of(numbers[i], offset));
            if (places.size() == kLinkedAtOnce)
                link_places(model, lists, std::exchange(places, {}), links, gate, workers);
        }
    }
    link_places(model, lists, places, links, gate, workers);
}

}  // namespace rslm
