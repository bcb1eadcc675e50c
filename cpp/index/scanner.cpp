#include "index/scanner.h"

#include <cmath>

namespace faiss_rslm {
namespace {

/// The caller's rows, as whichever list is asked for. Without ids, positions stand in.
struct GivenRows final : rslm::Lists {
    GivenRows(size_t n, const uint8_t* first, size_t size, const idx_t* labels)
        : count(n), codes(first), code_size(size), ids(labels) {}

    size_t size(size_t) const override { return count; }
    int64_t id(size_t list, size_t offset) const override {
        return ids ? ids[offset] : idx_t(list << 32 | offset);
    }
    const rslm::BlockedCodes* blocked(size_t) const override { return nullptr; }
    const uint8_t* rows(size_t) const override { return codes; }
    const uint8_t* row(size_t, size_t offset) const override { return codes + offset * code_size; }

    size_t count;
    const uint8_t* codes;
    size_t code_size;
    const idx_t* ids;
};

}  // namespace

RslmInvertedListScanner::RslmInvertedListScanner(std::shared_ptr<const rslm::IndexModel> model, bool pairs,
                                                 const faiss::IDSelector* selector)
    : InvertedListScanner(pairs, selector), model_(std::move(model)) {
    keep_max = !model_->l2;
    code_size = model_->codec().code_size;
    scratch_.fit(model_->codec().d);
}

void RslmInvertedListScanner::set_query(const float* x) {
    valid_ = query_.set(*model_, x, scratch_);
    searcher_.load(*model_, 1, x);
    has_query_ = true;
    if (list_no >= 0) probe_ = query_.probe(probe_.list);
}

void RslmInvertedListScanner::set_list(idx_t list, float) {
    reporting([&] { model_->check_list(list); });
    list_no = list;
    probe_ = has_query_ ? query_.probe(list) : rslm::ProbedList{uint32_t(list), 0, 0};
}

void RslmInvertedListScanner::check_ready() const {
    if (!has_query_ || list_no < 0) fail("call set_query and set_list before scanning");
}

float RslmInvertedListScanner::distance_to_code(const uint8_t* code) const {
    check_ready();
    if (!valid_) return NAN;  // which passes no threshold
    const float score = query_.score(probe_, code, scratch_);
    return model_->l2 ? 0 - score : score;
}

size_t RslmInvertedListScanner::scan_codes(size_t n, const uint8_t* codes, const idx_t* ids,
                                           faiss::ResultHandler& handler) const {
    check_ready();
    // Under L2 the bounds need penalties, which cost as much as the distances. With a selector, Faiss counts
    // what it lets through. Both go code by code.
    if (model_->l2 || sel) return InvertedListScanner::scan_codes(n, codes, ids, handler);
    return offer_list(searcher_, false, GivenRows(n, codes, code_size, store_pairs ? nullptr : ids),
                      probe_.list, nullptr, handler);
}

}  // namespace faiss_rslm
