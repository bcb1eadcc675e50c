#include "search/query.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

// A query this many times closer to a centroid than to zero, in squares, is rotated again from there.
constexpr float kFarFromZero = 1000;
constexpr size_t kNoList = size_t(-1);

}  // namespace

bool Query::set(const IndexModel& model, const float* x, Scratch& scratch) {
    const Codec& codec = model.codec();
    const size_t d = codec.d;
    model_ = &model;
    near_list_ = kNoList;
    built_[0] = built_[1] = false;
    std::copy_n(x, d, plain_.ensure(padded(d)));
    codec.rotate(x, rotated_.ensure(padded(d)), scratch);
    squared_norm_ = codec.kernels.inner(d, rotated_.data(), rotated_.data());
    return squared_norm_ < kMaxSquaredNorm;
}

void Query::set_code(const IndexModel& model, const uint8_t* row, Scratch& scratch) {
    model_ = &model;
    squared_norm_ = 0;  // keeps target() from rotating again
    model.codec().decode_rotated(row, rotated_.ensure(padded(model.codec().d)), scratch);
}

const float* Query::table_source(Scratch& scratch) const {
    if (!model_->l2) return rotated_.data();
    const Codec& codec = model_->codec();
    codec.kernels.combine(codec.d, 1, rotated_.data(), -1, model_->centroids.origin(),
                          scratch.residual.data());
    return scratch.residual.data();
}

void Query::build_table(bool screened, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const Format& format = screened ? model_->format.screen->format : codec.first();
    const float* source = table_source(scratch);
    QueryTable& table = tables_[screened];
    table.entries = entries_[screened].ensure(codec.kernels.table_bytes(format));
    codec.kernels.code_table(format, source, table);
    if (screened) screen_rounding_ = table.margin;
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
    return {base, slope, kRoundingSlack * size};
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
    const float residual = first.scales.residual_weight() * kGridUnit;
    if (!model_->l2)
        return anchor * probe.score + residual * codec.kernels.dot(codec.first(), first.nibbles, rotated());
    float shift;
    const float* q = target(probe, shift, scratch);
    return -codec.kernels.distance(codec.first(), first.nibbles, q, anchor - shift,
                                   model_->rotated_centroid(probe.list), residual);
}

float Query::second_distance(const ProbedList& probe, const CodeView& first, const uint8_t* second_row,
                             Scratch& scratch) {
    const Codec& codec = model_->codec();
    const Format& second = codec.stages[1];
    const float outer = second.scales(second_row).anchor_weight();
    float shift;
    const float* q = target(probe, shift, scratch);
    const float anchor = first.scales.anchor_weight() * outer * model_->scale(probe.list);
    codec.kernels.decode(codec.first(), first.nibbles, anchor - shift, model_->rotated_centroid(probe.list),
                         outer * first.scales.residual_weight() * kGridUnit, scratch.values.data());
    const auto [nibbles, scales] =
        second.view(second_row, scratch.nibbles.data());  // may overwrite the first's
    return -codec.kernels.distance(second, nibbles, q, 1, scratch.values.data(),
                                   scales.residual_weight() * kGridUnit);
}

float Query::score(const ProbedList& probe, const uint8_t* row, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const CodeView first = codec.first().view(row, scratch.nibbles.data());
    if (!codec.two_stage()) return first_score(probe, first, scratch);
    return both_stages_score(probe, first, row + codec.first().code_size, scratch);
}

}  // namespace rslm
