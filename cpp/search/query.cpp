#include "search/query.h"

#include <algorithm>
#include <cmath>

namespace rslm {
namespace {

constexpr float kMaxSquaredNorm = 1e36f;
// Bounds the float rounding of a score, relative to the size of its terms.
constexpr float kRoundingSlack = 4e-6f;
// A query this many times closer to a centroid than to zero, in squares, is rotated again from there.
constexpr float kFarFromZero = 1000;
constexpr size_t kNoList = size_t(-1);

// Under L2 the table's inner product counts twice.
void double_table(QueryTable& table) {
    table.step *= 2;
    table.bias *= 2;
    table.margin *= 2;
}

}  // namespace

bool Query::set(const Model& model, const float* x, Scratch& scratch) {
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

void Query::set_code(const Model& model, const uint8_t* row, Scratch& scratch) {
    model_ = &model;
    squared_norm_ = 0;  // keeps target() from rotating again
    model.codec().decode_rotated(row, rotated_.ensure(padded(model.codec().d)), scratch);
}

Probe Query::probe(size_t list) const {
    const Codec& codec = model_->codec();
    if (!model_->l2)
        return {uint32_t(list), codec.kernels.inner(codec.d, plain_.data(), model_->centroid(list)), 0};
    const OffsetTerms terms = codec.kernels.offset_terms(codec.d, plain_.data(), model_->centroid(list));
    return {uint32_t(list), -terms.squared, terms.cross};
}

const float* Query::table_source(Scratch& scratch) const {
    if (!model_->l2) return rotated_.data();
    const Codec& codec = model_->codec();
    codec.kernels.combine(codec.d, 1, rotated_.data(), -1, model_->origin.data(), scratch.residual.data());
    return scratch.residual.data();
}

Visit Query::visit_centroids(Candidates& out, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const float* source = table_source(scratch);
    QueryTable& table = tables_[0];
    built_[0] = false;
    table.entries = entries_[0].ensure(padded(codec.d));
    codec.kernels.byte_table(codec.d, source, model_->longest_bytes, table);
    float size = std::sqrt(squared_norm_) * model_->longest_centroid;
    if (model_->l2) {
        double_table(table);
        const float reach = std::sqrt(codec.kernels.inner(codec.d, source, source)) + model_->longest_offset;
        size = reach * (reach + model_->longest_centroid);  // the rotation rounds at the centroids' own size
    }
    return {&table, &out, {0, 0, kRoundingSlack * size}, 0};
}

void Query::build_table(bool screened, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const Format& format = screened ? model_->screen->format : codec.first();
    const float* source = table_source(scratch);
    QueryTable& table = tables_[screened];
    table.entries = entries_[screened].ensure(codec.kernels.table_bytes(format));
    codec.kernels.code_table(format, source, table);
    if (screened) screen_rounding_ = table.margin;
    if (model_->l2) double_table(table);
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
    tables_[1].margin = (model_->l2 ? 2 : 1) * model_->screen->margin(norm, across, screen_rounding_);
    return tables_[1];
}

ListTerms Query::terms(const Probe& probe) const {
    const float scale = model_->scale(probe.list);
    const float slope = scale * (model_->l2 ? 2 * probe.cross : probe.score);
    const float base = model_->l2 ? probe.score + 2 * (scale - 1) * probe.cross : slope;
    const float size = std::abs(probe.score) + std::abs(base) + (model_->l2 ? std::abs(slope) / 16 : 0);
    return {base, slope, kRoundingSlack * size};
}

const float* Query::target(const Probe& probe, float& shift, Scratch& scratch) {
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

float Query::first_score(const Probe& probe, const CodeView& first, Scratch& scratch) {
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

float Query::second_distance(const Probe& probe, const CodeView& first, const uint8_t* second_row,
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

float Query::score(const Probe& probe, const uint8_t* row, Scratch& scratch) {
    const Codec& codec = model_->codec();
    const CodeView first = codec.first().view(row, scratch.nibbles.data());
    if (!codec.two_stage()) return first_score(probe, first, scratch);
    return both_stages_score(probe, first, row + codec.first().code_size, scratch);
}

}  // namespace rslm
