#include "routing/coded_centroids.h"

#include <algorithm>
#include <cmath>

#include "codec/lone_code.h"
#include "codec/stage_query.h"
#include "routing/halving.h"
#include "storage/blocks.h"

namespace rslm {
namespace {

// For each list that is wanted, this many of the best estimates are scored, and a few more.
constexpr float kScoredForEach = 1.5f;
constexpr size_t kScoredMore = 5;
// Those that lie this many deviations of their error below the floor are not.
constexpr float kDeviations = 1.5f;
// For two lists a query opens up to this many times the root of the number of blocks, as those are looser,
// and for more lists by this power of their number.
constexpr float kOpenedForTwo = 3.6f, kOpenedPower = 0.4f;
constexpr size_t kTrials = 24, kListsOnTrial = 8;
constexpr float kLeastFoundOnTrial = 0.7f;
constexpr size_t kFewestToSummarize = 24;  // blocks

}  // namespace

CodedCentroids::CodedCentroids(const Model& model)
    : model_(model),
      layout_(code_layout(model.codec().first(), model.codec().kernels, model.l2)),
      row_format_(int64_t(model.codec().d), "RslmR8"),
      row_stride_(row_format_.code_size),
      lists_(lists_in_runs(model, kBlock)),
      blocks_(blocks() * layout_.bytes + 64),
      summaries_(ceil_div(blocks(), kBlock) * layout_.bytes + 64),
      rows_(model.nlist * row_stride_ + kRowOverread),
      means_(blocks() * padded(model.codec().d)),
      squared_norms_(model.nlist) {
    const Kernels& kernels = model.codec().kernels;
    const size_t d = model.codec().d;
    Scratch scratch;
    scratch.fit(d);
    float *offset = scratch.target.data(), *mean = scratch.approximation.data();
    float within = 0, total = 0;
    for (size_t block = 0; block < blocks(); block++) {
        const size_t first = block * kBlock, count = std::min(kBlock, model.nlist - first);
        float mean_square = 0;
        std::fill_n(mean, d, 0.0f);
        for (size_t slot = first; slot < first + count; slot++) {
            const size_t list = lists_[slot];
            kernels.combine(d, 1, model.rotated_centroid(list), -1, model.centroids.origin(), offset);
            encode_lone(row_format_, kernels, offset, scratch.values.data(), &rows_[list * row_stride_]);
            write_code(offset, nullptr, blocks_.data(), slot, scratch);
            squared_norms_[list] = kernels.inner(d, model.centroid(list), model.centroid(list));
            kernels.combine(d, 1, mean, 1 / float(count), offset, mean);
            mean_square += kernels.inner(d, offset, offset) / float(count);
        }
        within += mean_square - kernels.inner(d, mean, mean);
        total += mean_square;
        std::copy_n(mean, d, &means_[block * padded(d)]);
        // The mean of a wide block is short, although its best product is as large as any other's.
        const float stretch = std::sqrt(mean_square / kernels.inner(d, mean, mean));
        if (!model.l2 && stretch < INFINITY) kernels.combine(d, stretch, mean, 0, mean, mean);
        write_code(mean, nullptr, summaries_.data(), block, scratch);
    }
    if (within < total) looseness_ = std::max(0.0f, within / total);
}

std::unique_ptr<const CodedCentroids> CodedCentroids::if_faithful(const Model& model) {
    auto coded = std::make_unique<const CodedCentroids>(model);
    const Codec& codec = model.codec();
    const size_t d = codec.d, count = std::min(kListsOnTrial, model.nlist);
    Scratch scratch;
    scratch.fit(d);
    RouterScratch routing;
    StageQuery stage;
    CodedRanking ranking;
    Buffer<float> source(padded(d));
    Buffer<int8_t> entries(codec.kernels.table_bytes(codec.first()));
    std::vector<float> scores(model.nlist);
    size_t found = 0;
    for (size_t trial = 0; trial < kTrials; trial++) {
        const size_t asking = trial * model.nlist / kTrials;
        codec.kernels.combine(d, 1, model.rotated_centroid(asking), model.l2 ? -1 : 0,
                              model.centroids.origin(), source.data());
        QueryTable table{entries.data(), 0, 0, 0, false};
        stage.set(codec, 0, source.data(), scratch);
        stage.make_table(table);
        if (model.l2) table.count_twice();
        std::vector<ProbedList> ranked;
        ranking.start(*coded, {nullptr, nullptr, 0}, source.data(), table, routing);
        ranking.rank_more(count, -INFINITY, ranked, routing);
        for (size_t list = 0; list < model.nlist; list++)
            scores[list] = model.centroids.probe(model.centroid(asking), list).score;
        for (const ProbedList& probe : ranked) {
            const auto is_better = [&](float score) { return score > scores[probe.list]; };
            found += size_t(std::count_if(scores.begin(), scores.end(), is_better)) < count;
        }
    }
    return float(found) >= kLeastFoundOnTrial * float(kTrials * count) ? std::move(coded) : nullptr;
}

void CodedCentroids::write_code(const float* offset, const float* anchor, uint8_t* blocks, size_t slot,
                                Scratch& scratch) const {
    const Kernels& kernels = model_.codec().kernels;
    const Axes& axes = *model_.codec().axes(0);
    float *z = scratch.anchor_along_axes.data(), *u = scratch.along_axes.data();
    axes.project_roughly(offset, z, scratch.axes);
    axes.quantize(z, scratch.nibbles.data(), u, scratch.axes);
    // With this weight the estimate is right for a query along the offset, as those that matter are.
    const float squared = kernels.inner(model_.codec().d, offset, offset),
                along = kernels.inner(axes.count(), z, u);
    const float most = 4 * std::sqrt(squared / kernels.inner(axes.count(), u, u));
    const float weight = along > 0 ? std::min(squared / along, most) : 0;
    const float overlap = anchor ? weight * kernels.inner(axes.count(), anchor, u) : 0;
    write_slot(layout_, blocks, slot, scratch.nibbles.data(), {UE7M9::encode(weight / kGridUnit)},
               squared + 2 * overlap);
}

void CodedRanking::start(const CodedCentroids& centroids, const RoutedVector& query, const float* from_origin,
                         const QueryTable& table, RouterScratch& scratch) {
    const Model& model = centroids.model_;
    const Kernels& kernels = model.codec().kernels;
    const float product =
        kernels.inner(model.codec().d, from_origin, model.l2 ? from_origin : model.centroids.origin());
    centroids_ = &centroids;
    table_ = &table;
    terms_ = {model.l2 ? -product : product, 0, 0};
    query_ = {from_origin, model.l2 ? 0 : product, model.l2};
    squared_norm_ = query.squared_norm;
    opened_.clear();
    waiting_ = 0;
    errors_ = {};
    estimates_.ensure(padded(model.nlist) + 2 * kBlock);
    float* of_summaries = of_summaries_.ensure(padded(centroids.blocks()) + 2 * kBlock);
    if (centroids.blocks() < kFewestToSummarize)
        return void(std::fill_n(of_summaries, centroids.blocks(), 0.0f));
    BlockQueue& queue = scratch.queue;
    queue.start(kernels, centroids.layout_);
    queue.add(centroids.summaries_.data(), centroids.blocks(), 0, 0, terms_);
    queue.close(true);
    queue.estimate(table, of_summaries);
}

void CodedRanking::open_for(size_t lists, RouterScratch& scratch) {
    const size_t blocks = centroids_->blocks(), nlist = centroids_->model_.nlist, open = opened_.size();
    if (open == blocks) return;
    const Kernels& kernels = centroids_->model_.codec().kernels;
    const float usual = std::max(1.0f, kOpenedForTwo * centroids_->looseness_) * std::sqrt(float(blocks)) *
                        std::pow(float(lists) / 2, kOpenedPower);
    const size_t wanted = std::max(size_t(usual), lists / 4);
    const bool takes_all = blocks < kFewestToSummarize || 5 * wanted > 4 * blocks;
    if (!takes_all && 4 * wanted < 5 * open) return;
    uint32_t* chosen = scratch.positions.ensure(padded(nlist));
    const size_t count = takes_all ? kernels.reaching(of_summaries_.data(), blocks, -INFINITY, chosen)
                                   : kernels.best_of(of_summaries_.data(), blocks, wanted - open, chosen,
                                                     scratch.scores.ensure(padded(nlist) + 64));
    BlockQueue& queue = scratch.queue;
    queue.start(kernels, centroids_->layout_);
    for (size_t i = 0; i < count; i++) {
        queue.add(&centroids_->blocks_[chosen[i] * centroids_->layout_.bytes], kBlock, 0, 0, terms_);
        of_summaries_[chosen[i]] = NAN;
        opened_.push_back(chosen[i]);
    }
    queue.close(true);
    queue.estimate(*table_, &estimates_[open * kBlock]);
    // They came in order, so only the last can be the one that is not full.
    const size_t empty = count > 0 && opened_.back() + 1 == blocks ? blocks * kBlock - nlist : 0;
    std::fill_n(&estimates_[opened_.size() * kBlock - empty], empty, NAN);
}

void CodedRanking::score_best(size_t count, float floor, RouterScratch& scratch) {
    const size_t nlist = centroids_->model_.nlist, estimated = opened_.size() * kBlock;
    const Kernels& kernels = centroids_->model_.codec().kernels;
    uint32_t* positions = scratch.positions.ensure(padded(nlist) + kBlock);
    size_t n =
        floor > -INFINITY ? kernels.reaching(estimates_.data(), estimated, floor, positions) : count + 1;
    if (n > count)
        n = kernels.best_of(estimates_.data(), estimated, count, positions,
                            scratch.scores.ensure(padded(nlist) + 96));
    const uint8_t** rows = rows_.ensure(n);
    uint32_t* lists = lists_.ensure(nlist) + waiting_;
    for (size_t i = 0; i < n; i++) {
        lists[i] = centroids_->lists_[opened_[positions[i] / kBlock] * kBlock + positions[i] % kBlock];
        rows[i] = &centroids_->rows_[lists[i] * centroids_->row_stride_];
    }
    float* scores = scores_.ensure(padded(nlist)) + waiting_;
    kernels.score_rows(centroids_->row_format_, query_, rows, n, scores);
    for (size_t i = 0; i < n; i++) {
        errors_.add(scores[i] - std::exchange(estimates_[positions[i]], NAN));
    }
    waiting_ += n;
}

void CodedRanking::rank_more(size_t count, float floor, std::vector<ProbedList>& out,
                             RouterScratch& scratch) {
    const Model& model = centroids_->model_;
    const float least = errors_.least_estimate(floor, kDeviations);
    size_t likely = count;
    if (least > -INFINITY && opened_.size() < centroids_->blocks()) {
        const Kernels& kernels = model.codec().kernels;
        uint32_t* positions = scratch.positions.ensure(padded(model.nlist) + kBlock);
        likely = kernels.reaching(scores_.data(), waiting_, floor, positions) +
                 kernels.reaching(estimates_.data(), opened_.size() * kBlock, least, positions);
    }
    open_for(out.size() + std::min(likely, count), scratch);
    const size_t wanted =
        std::min(model.nlist, size_t(kScoredForEach * float(out.size() + count)) + kScoredMore);
    if (wanted > errors_.count()) score_best(wanted - errors_.count(), least, scratch);
    const uint32_t* order = scratch.ranking.order(model.codec().kernels, scores_.data(), waiting_);
    for (size_t i = 0; i < std::min(count, waiting_); i++) {
        const uint32_t list = std::exchange(lists_[order[i]], UINT32_MAX);
        const float score = scores_[order[i]];
        out.push_back(
            {list, score, model.l2 ? (squared_norm_ - centroids_->squared_norms_[list] + score) / 2 : 0});
    }
    size_t kept = 0;
    for (size_t i = 0; i < waiting_; i++) {
        scores_[kept] = scores_[i];
        kept += (lists_[kept] = lists_[i]) != UINT32_MAX;
    }
    waiting_ = kept;
}

}  // namespace rslm
