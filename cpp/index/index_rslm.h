// A flat index of Rslm codes.
#pragma once

#include "index/guarded.h"
#include "index/training_host.h"
#include "storage/flat_codes.h"

namespace faiss_rslm {

/// Codes whole vectors. Only a B code needs training, and takes the mean for its anchor. Ids are positions,
/// and removal renumbers them, as in faiss::IndexFlat.
///
/// Threads: as IndexIVFRslm, but a distance computer takes no lock.
class IndexRslm : public faiss::Index {
public:
    IndexRslm(idx_t d, const std::string& codec, faiss::MetricType metric = faiss::METRIC_L2);

    const std::string& token() const { return model_->codec().token; }
    Guarded& guarded() { return guarded_; }

    /// Does nothing while the index holds vectors.
    void train(idx_t n, const float* x) override;
    /// As FlatTraining::save.
    std::vector<uint8_t> training() const { return learnt_.save(); }
    /// Marks an empty index as trained.
    void set_training(const uint8_t* bytes, size_t size);

    void add(idx_t n, const float* x) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void reset() override;
    size_t remove_ids(const faiss::IDSelector& selector) override;
    void check_compatible_for_merge(const faiss::Index& other) const override;
    void merge_from(faiss::Index& other, idx_t add_id = 0) override;

    size_t sa_code_size() const override { return model_->codec().code_size; }
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;
    void reconstruct(idx_t id, float* x) const override { reconstruct_n(id, 1, x); }
    void reconstruct_n(idx_t first, idx_t n, float* x) const override;
    /// Copies stored codes out, as `sa_encode` would give them.
    void copy_codes(idx_t first, idx_t n, uint8_t* codes) const;

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors,
                                const faiss::SearchParameters* params = nullptr) const override;
    void search1(const float* x, faiss::ResultHandler& handler,
                 faiss::SearchParameters* params = nullptr) const override;
    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override;
    faiss::DistanceComputer* get_distance_computer() const override;

    /// Rows suit a graph or a refiner, which fetch single codes; blocks, the default, suit `search`.
    bool is_row_major() const { return codes_->row_major(); }
    /// The layout that was asked for. Mapped codes are rows whatever it is, but a copy of them need not be.
    bool prefers_rows() const { return prefers_rows_; }
    void set_row_major(bool row_major);
    /// Makes room for `size` vectors, so that adding them piecemeal wastes none.
    void reserve(idx_t size);
    /// Serves `count` codes from a file, read-only, from byte `offset` on. Sets `ntotal`.
    void map_codes(int descriptor, idx_t offset, idx_t count);

    /// A second stage rescores the best `k * k_factor` of the first.
    float k_factor = 1;
    /// As in IndexIVFRslm. Only a second stage has an anchor to project on.
    bool projected = true;

private:
    /// Returns row `i`, written into `buffer` or lying elsewhere.
    using RowSource = std::function<const uint8_t*(size_t i, uint8_t* buffer, rslm::Scratch& scratch)>;

    /// Throws unless the index is trained, or if a field that the codes depend on has been changed.
    const rslm::IndexModel& validated_model() const;
    void adopt(FlatTraining learnt);
    void decode(const uint8_t* row, float* x, rslm::Scratch& scratch) const;
    rslm::FlatCodes& writable_codes();
    void check_range(idx_t first, idx_t n) const;
    /// Needs the turn. Closes the gate in steps, and keeps `ntotal` up, if `to` are the index's codes.
    void append(rslm::FlatCodes& to, size_t n, const RowSource& source);

    // The gate in `guarded_` guards all below.
    Guarded guarded_;
    FlatTraining learnt_;
    std::shared_ptr<const rslm::IndexModel> model_;
    std::unique_ptr<rslm::FlatCodes> codes_;
    bool prefers_rows_ = false;
};

}  // namespace faiss_rslm
