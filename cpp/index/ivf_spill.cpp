// IndexIVFRslm: which vectors are spilled, and where their copies are kept.
#include <cfloat>
#include <cmath>

#include "index/copies.h"
#include "index/index_ivf_rslm.h"

namespace faiss_rslm {
namespace {

// Settles the share to about half a percent.
constexpr size_t kSpillSample = 8192;

}  // namespace

void IndexIVFRslm::set_spill(float share) {
    if (!(share >= 0 && share <= 1)) fail("spill must be from 0 to 1, not " + std::to_string(share));
    if (share == spill_) return;
    float cutoff = share == 0 || share == 1 ? FLT_MAX : NAN;
    if (std::isnan(cutoff) && ntotal > 0) {
        const ModelPtr current = validate_and_refresh_model();
        std::vector<uint8_t> rows;
        std::vector<idx_t> lists;
        const size_t step = size_t(ntotal) / kSpillSample + 1;
        for (size_t list = 0, at = 0; list < nlist; at -= invlists->list_size(list++)) {
            for (; at < invlists->list_size(list); at += step) {
                const uint8_t* row = invlists->get_single_code(list, at);
                rows.insert(rows.end(), row, row + code_size);
                invlists->release_codes(list, row);
                lists.push_back(idx_t(list));
            }
        }
        if (lists.empty()) fail("the lists hold none of the index's vectors");
        cutoff = cutoff_for(*current, lists.size(), rows.data(), lists.data(), share);
    }
    restore_spill(share, cutoff);
}

void IndexIVFRslm::restore_spill(float share, float cutoff) {
    spill_ = share;
    spill_cutoff_ = cutoff;
    if (std::isnan(cutoff)) is_trained = false;
    other_copies_ = nullptr;
    if (const ModelledLists* ours = invlists ? as_modelled(*invlists) : nullptr) ours->copies = nullptr;
}

void IndexIVFRslm::train_spill(const rslm::IndexModel& model, size_t n, const float* residuals,
                               const idx_t* assign) {
    if (spill_ == 0 || spill_ == 1) return;
    std::vector<float> x;
    std::vector<idx_t> lists;
    for (size_t i = 0; assign && i < n; i += n / kSpillSample + 1) {
        if (size_t(assign[i]) >= nlist) continue;
        for (int j = 0; j < d; j++) x.push_back(residuals[i * d + j] + model.centroid(assign[i])[j]);
        lists.push_back(assign[i]);
    }
    if (lists.empty()) fail("training an index that spills some of its vectors needs at least one vector");
    std::vector<uint8_t> rows(lists.size() * code_size);
    encode_rows(model, lists.size(), x.data(), lists.data(), rows.data(), false);
    spill_cutoff_ = cutoff_for(model, lists.size(), rows.data(), lists.data(), spill_);
}

std::shared_ptr<Copies> IndexIVFRslm::kept_copies(const ModelPtr& model) const {
    if (std::isnan(spill_cutoff_)) fail("the index has not learnt which vectors to spill: call train first");
    const ModelledLists* ours = as_modelled(*invlists);
    static std::mutex of_shared_lists;
    const std::lock_guard<std::mutex> lock(ours ? of_shared_lists : model_mutex_);
    std::shared_ptr<Copies>& kept = ours ? ours->copies : other_copies_;
    if (!ours && std::exchange(other_copies_of_, invlists) != invlists) kept = nullptr;
    if (!kept || !kept->serves(*model, spill_cutoff_)) kept = std::make_shared<Copies>(model, spill_cutoff_);
    return kept;
}

std::shared_ptr<const Copies> IndexIVFRslm::updated_copies(const ModelPtr& model) const {
    if (spill_ == 0 || invlists->use_iterator) return nullptr;
    const std::shared_ptr<Copies> copies = kept_copies(model);
    if (!as_modelled(*invlists)) copies->note_sizes(*invlists);
    copies->update(*invlists);
    return copies;
}

const faiss::InvertedLists* IndexIVFRslm::copy_lists() const {
    const auto copies = updated_copies(validate_and_refresh_model());
    return copies ? &copies->lists() : nullptr;
}

const faiss::InvertedLists* IndexIVFRslm::copies_in(const faiss::InvertedLists& lists) const {
    const ModelledLists* ours = as_modelled(lists);
    if (!ours || !ours->copies || !ours->copies->serves(*validate_and_refresh_model(), spill_cutoff_))
        return nullptr;
    ours->copies->update(lists);
    return &ours->copies->lists();
}

faiss::InvertedLists* IndexIVFRslm::load_copies() {
    const ModelPtr current = validate_and_refresh_model();
    const std::shared_ptr<Copies> copies = kept_copies(current);
    copies->restore(Copies::new_lists(current), *invlists);
    return &copies->lists();
}

void IndexIVFRslm::map_copies(int descriptor, const idx_t* sizes, const idx_t* id_offsets,
                              const idx_t* code_offsets) {
    const ModelPtr current = validate_and_refresh_model();
    auto mapped = reporting([&] {
        return std::make_unique<MappedInvertedLists>(nlist, current->copy_format.row_size, descriptor, sizes,
                                                     id_offsets, code_offsets);
    });
    mapped->model = current;
    kept_copies(current)->restore(std::move(mapped), *invlists);
}

}  // namespace faiss_rslm
