#include "search/query.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// A query this many times closer to a centroid than to zero, in squares, is rotated again from there.
constexpr float kFarFromZero = 1000;
// Terms this many times larger than the distance that they add up to round it too coarsely.
constexpr float kMostCancellation = 32;
constexpr size_t kNoList = size_t(-1);

}  // namespace

bool Query::set(const IndexModel& model, const float* x, Scratch& scratch) {
    const Codec& codec = model.codec();
    const size_t d = codec.d;
    model_ = &model;
    near_list_ = kNoList;
    built_[0] = built_[1] = prepared_[0] = prepared_[1] = false;
    std::copy_n(x, d, plain_.ensure(padded(d)));
    codec.rotate_query(x, rotated_.ensure(padded(d)), scratch);
    squared_norm_ = codec.kernels.inner(d, rotated_.data(), rotated_.data());
    plain_squared_norm_ = codec.warp() ? codec.kernels.inner(d, plain_.data(), plain_.data()) : squared_norm_;
    null_ = !model.l2 && squared_norm_ == 0 && codec.kernels.peak(d, plain_.data()) == 0;
    if (codec.stands_alone() && model.l2) {
        codec.kernels.combine(d, 1, plain_.data(), -1, codec.mean(), scratch.centred.data());
        codec.rotate(scratch.centred.data(), from_mean_.ensure(padded(d)), scratch);
        of_rows_ = {from_mean_.data(), 0, true};
    } else if (codec.stands_alone()) {
        of_rows_ = {rotated(), codec.kernels.inner(d, plain_.data(), codec.mean()), false};
    }
    if (model.l2)
        codec.kernels.combine(d, 1, rotated(), -1, model.centroids.origin(), from_origin_.ensure(padded(d)));
    return squared_norm_ < kMaxSquaredNorm;
}

void Query::set_code(const IndexModel& model, const uint8_t* row, Scratch& scratch) {
    model_ = &model;
    prepared_[0] = prepared_[1] = false;
    squared_norm_ = 0;  // keeps target() from rotating again
    model.codec().decode_rotated(row, rotated_.ensure(padded(model.codec().d)), scratch);
}

void Query::reuse(Query& done) {
    for (size_t i = 0; i < 2; i++) {
        std::swap(entries_[i], done.entries_[i]);
        stages_[i].reuse(done.stages_[i]);
        built_[i] = prepared_[i] = done.built_[i] = done.prepared_[i] = false;
    }
}

void Query::build_table(bool screened, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const Format& format = screened ? model_->format.screen->format : codec.first();

    QueryTable& table = tables_[screened];
    table.entries = entries_[screened].ensure(codec.kernels.table_bytes(format));
    if (screened) {
        codec.kernels.code_table(format, table_source(), table);
        screen_rounding_ = table.margin;
    } else {
        stage(0, scratch).make_table(table);
    }
    if (model_->l2) table.count_twice();
    built_[screened] = true;
}

// A vector that scores well points nearly along the query, and only the rest of the query meets its screen's
// error.
const QueryTable& Query::screen_table(float threshold, float longest, Scratch& scratch) {
    if (!built_[1]) build_table(true, scratch);
    const float norm = std::max(std::sqrt(squared_norm_), 1e-17f);  // widened where the square underflows
    const float along = threshold > 0 ? std::min(norm, threshold / longest) : 0;
    const float across = model_->l2 ? std::min(norm, std::sqrt(std::max(0.0f, -threshold)))
                                    : std::sqrt((norm - along) * (norm + along));
    tables_[1].margin = (model_->l2 ? 2 : 1) * model_->format.screen->margin(norm, across, screen_rounding_);
    return tables_[1];
}

ListTerms Query::terms(const ProbedList& probe) const {
    const float scale = model_->scale(probe.list);
    const float slope = scale * (model_->l2 ? 2 * probe.cross : probe.score);
    const float base = model_->l2 ? probe.score + 2 * (scale - 1) * probe.cross : slope;
    const float size = std::abs(probe.score) + std::abs(base) + (model_->l2 ? std::abs(slope) / 16 : 0);
    return {base, slope, model_->codec().stands_alone() ? 0 : kRoundingSlack * size};
}

const float* Query::target(const ProbedList& probe, float& shift, Scratch& scratch) {
    shift = squared_norm_ > -kFarFromZero * probe.score ? 1 : 0;
    if (shift == 0) return rotated_.data();
    if (near_list_ != probe.list) {
        const Codec& codec = model_->codec();
        codec.kernels.combine(codec.d, 1, plain_.data(), -1, model_->centroid(probe.list),
                              scratch.residual.data());
        codec.rotate(scratch.residual.data(), near_.ensure(padded(codec.d)), scratch);
        near_list_ = probe.list;
    }
    return near_.data();
}

float Query::first_score(const ProbedList& probe, const CodeView& first, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const float anchor = first.scales.anchor_weight() * model_->scale(probe.list);
    if (!model_->l2) return anchor * probe.score + stage(0, scratch).residual_product(first);
    if (float penalty = first.penalty; codec.first().banded)
        return expanded_score(probe, first, nullptr, penalty, scratch);
    float shift;
    const float* q = target(probe, shift, scratch);
    return -codec.kernels.distance(codec.first(), first.nibbles, q, anchor - shift,
                                   model_->rotated_centroid(probe.list),
                                   first.scales.residual_weight() * kGridUnit);
}

float Query::second_product(float first_score, const uint8_t* second_row, Scratch& scratch) {
    const CodeView second = model_->codec().stages[1].view(second_row, scratch.second_nibbles.data());
    return second.scales.anchor_weight() * first_score + stage(1, scratch).residual_product(second);
}

float Query::expanded_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                            float& penalty, Scratch& scratch) {
    if (std::isnan(penalty))
        penalty = model_->decoded_penalties(first, second_row, probe.list, scratch).whole;
    float anchor = model_->scale(probe.list) * first.scales.anchor_weight();
    float product = stage(0, scratch).residual_product(first);
    if (second_row) {
        anchor *= model_->codec().stages[1].scales(second_row).anchor_weight();
        product = second_product(product, second_row, scratch);
    }
    const float from_anchor = 2 * (anchor - 1) * probe.cross;
    const float score = (probe.score + from_anchor) + (2 * product - penalty);
    const float size = std::abs(from_anchor) + std::abs(2 * product) + std::abs(penalty) - probe.score;
    return size <= -kMostCancellation * score ? score : decoded_score(probe, first, second_row, scratch);
}

float Query::decoded_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                           Scratch& scratch) {
    const Codec& codec = model_->codec();
    const float outer = second_row ? codec.stages[1].scales(second_row).anchor_weight() : 1;
    float shift;
    const float* q = target(probe, shift, scratch);
    float* x = scratch.values.data();
    const float anchor = first.scales.anchor_weight() * outer * model_->scale(probe.list);
    codec.decode_stage(0, first.nibbles, anchor - shift, model_->rotated_centroid(probe.list),
                       outer * first.scales.residual_weight() * kGridUnit, x, scratch);
    if (second_row) {
        const Format& format = codec.stages[1];
        const CodeView second = format.view(second_row, scratch.second_nibbles.data());
        const float weight = second.scales.residual_weight() * kGridUnit;
        if (!format.banded) return -codec.kernels.distance(format, second.nibbles, q, 1, x, weight);
        codec.decode_stage(1, second.nibbles, 1, x, weight, x, scratch);
    }
    return -codec.kernels.offset_terms(codec.d, q, x).squared;
}

float Query::both_stages_score(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                               float& penalty, Scratch& scratch) {
    if (!model_->l2) return second_product(first_score(probe, first, scratch), second_row, scratch);
    if (model_->expands(2)) return expanded_score(probe, first, second_row, penalty, scratch);
    return decoded_score(probe, first, second_row, scratch);
}

float Query::score(const ProbedList& probe, const uint8_t* row, Scratch& scratch, float* kept_penalty) {
    const Codec& codec = model_->codec();
    if (codec.stands_alone()) {
        uint8_t* copy = scratch.rows.ensure(codec.second_size() + kRowOverread);
        std::memmove(copy, row + codec.first().code_size, codec.second_size());
        float score;
        codec.kernels.score_rows(codec.stages[1], of_rows_, &copy, 1, &score);
        return score;
    }
    const CodeView first = codec.first().view(row, scratch.nibbles.data());
    const uint8_t* second_row = codec.two_stage() ? row + codec.first().code_size : nullptr;
    float penalty = NAN;
    if (!model_->expands(codec.stages.size()))
        return second_row ? both_stages_score(probe, first, second_row, penalty, scratch)
                          : first_score(probe, first, scratch);
    // Threads that race here store the same value.
    if (kept_penalty) __atomic_load(kept_penalty, &penalty, __ATOMIC_RELAXED);
    const bool known = !std::isnan(penalty);
    const float score = expanded_score(probe, first, second_row, penalty, scratch);
    if (kept_penalty && !known) __atomic_store(kept_penalty, &penalty, __ATOMIC_RELAXED);
    return score;
}

float Query::first_score(const Lists& lists, const ListFormat& format, const ProbedList& probe, size_t offset,
                         Scratch& scratch) {
    if (const BlockedCodes* codes = lists.blocked(probe.list))
        return first_score(probe, codes->view(format, offset, scratch), scratch);
    const BorrowedRows row(lists, probe.list, lists.row(probe.list, offset));
    CodeView code = model_->codec().first().view(row.data, scratch.nibbles.data());
    const PenaltyCache* cache = model_->expands(1) ? lists.penalties(probe.list) : nullptr;
    if (cache) code.penalty = cache->known(offset);
    return first_score(probe, code, scratch);
}

float Query::whole_score(const Lists& lists, const ProbedList& probe, size_t offset, const float* first,
                         Scratch& scratch) {
    const IndexModel& model = *model_;
    if (!model.codec().two_stage()) return first_score(lists, model.format, probe, offset, scratch);
    const BlockedCodes* codes = lists.blocked(probe.list);
    if (!codes) {
        const BorrowedRows row(lists, probe.list, lists.row(probe.list, offset));
        const PenaltyCache* cache = model.expands(2) ? lists.penalties(probe.list) : nullptr;
        return score(probe, row.data, scratch,
                     cache ? cache->whole(offset, lists.size(probe.list)) : nullptr);
    }
    const uint8_t* second = codes->second_row(model.format, offset);
    if (model.codec().stands_alone()) {
        float score;
        model.codec().kernels.score_rows(model.codec().stages[1], of_rows_, &second, 1, &score);
        return score;
    }
    if (first && !model.l2) return second_product(*first, second, scratch);
    float penalty = codes->whole_penalty(model.format, offset);
    return both_stages_score(probe, codes->view(model.format, offset, scratch), second, penalty, scratch);
}

void Query::score_places(const Lists& lists, const int64_t* places, size_t count, float* scores,
                         Scratch& scratch) {
    constexpr size_t kAtOnce = 256;
    const Codec& codec = model_->codec();
    const uint8_t* rows[kAtOnce];
    for (size_t first = 0; first < count; first += kAtOnce, places += kAtOnce, scores += kAtOnce) {
        const size_t together = std::min(kAtOnce, count - first);
        size_t found = 0;
        for (; found < together; found++) {
            const size_t list = list_at(places[found]), offset = offset_at(places[found]);
            if (const BlockedCodes* codes = lists.blocked(list)) {
                rows[found] = codes->second_row(model_->format, offset);
                continue;
            }
            const uint8_t* resident = lists.resident_rows(list);
            if (!resident) break;
            rows[found] = resident + offset * codec.code_size + codec.first().code_size;
        }
        codec.kernels.score_rows(codec.stages[1], of_rows_, rows, found, scores);
        for (size_t i = found; i < together; i++)
            scores[i] = whole_score(lists, {uint32_t(list_at(places[i])), 0, 0}, offset_at(places[i]),
                                    nullptr, scratch);
    }
}

}  // namespace rslm
