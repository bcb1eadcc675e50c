// An inverted-file index of Rslm codes.
#pragma once

#include <cfloat>
#include <mutex>

#include "index/inverted_lists.h"
#include "index/searching.h"

namespace faiss_rslm {

/// Codes each vector against its list's centroid, scaled by one trained float a list.
///
/// The index keeps its own copy of the centroids, taken when it is trained or first used. A failed call
/// leaves it as it was.
class IndexIVFRslm : public faiss::IndexIVF {
public:
    /// `codec` is a token such as "Rslm2G" or "Rslm1G+2G", and may end in "_spill" or, for a percentage,
    /// "_spill30". The quantizer is not owned.
    IndexIVFRslm(faiss::Index* quantizer, idx_t d, idx_t nlist, const std::string& codec,
                 faiss::MetricType metric = faiss::METRIC_L2);

    const std::string& token() const { return codec_->token; }

    void train(idx_t n, const float* x) override;
    void train_encoder(idx_t n, const float* residuals, const idx_t* assign) override;
    idx_t train_encoder_num_vectors() const override;

    /// `nlist * d` centroids and `nlist` scales. `centroids` may be null.
    void get_anchors(float* centroids, float* scales) const;
    /// Marks an empty index as trained. Null centroids are taken from the quantizer.
    void set_anchors(const float* centroids, const float* scales);
    /// Whether the quantizer still has the centroids that the codes refer to.
    bool anchors_follow_quantizer() const;

    /// As rslm::Codec::training. It is set before the anchors.
    std::vector<uint8_t> training() const { return codec_->training(); }
    void set_training(const uint8_t* bytes, size_t size);

    /// The share of the vectors that can also be found through a second list.
    float spill() const { return spill_; }
    /// A share between 0 and 1 needs a cut-off. That is taken from the stored vectors; an empty index learns
    /// it in training, and is untrained until then.
    void set_spill(float share);
    /// NaN if it is yet to be learnt.
    float spill_cutoff() const { return spill_cutoff_; }
    void restore_spill(float share, float cutoff);
    /// The copies of the spilled vectors, as in Copies::lists, or null. They last until the index changes.
    const faiss::InvertedLists* copy_lists() const;
    /// The same for lists of ours that have copies as this index would make them.
    const faiss::InvertedLists* copies_in(const faiss::InvertedLists& lists) const;
    /// Empty lists, for the caller to fill with the saved copies of all stored vectors.
    faiss::InvertedLists* load_copies();
    /// Serves those from a file, as `map_lists` does.
    void map_copies(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);

    void encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                        bool with_lists = false) const override;
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const override;
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;
    void reconstruct_from_offset(int64_t list, int64_t offset, float* x) const override;

    void add_with_ids(idx_t n, const float* x, const idx_t* ids) override;
    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* lists,
                  void* context = nullptr) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void update_vectors(int n, const idx_t* ids, const float* x) override;
    size_t remove_ids(const faiss::IDSelector& selector) override;
    void reset() override;
    void check_compatible_for_merge(const faiss::Index& other) const override;
    void merge_from(faiss::Index& other, idx_t add_id) override;
    void copy_subset_to(faiss::IndexIVF& other, faiss::InvertedLists::subset_type_t type, idx_t a1,
                        idx_t a2) const override;

    /// Makes room for `size` vectors in a list, so that filling it piecemeal wastes none.
    void reserve_list(idx_t list, idx_t size);
    /// Serves the lists from a file; see MappedInvertedLists. Sets `ntotal`.
    void map_lists(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;
    void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* lists,
                            const float* coarse_distances, float* distances, idx_t* labels, bool store_pairs,
                            const faiss::SearchParametersIVF* params = nullptr,
                            faiss::IndexIVFStats* stats = nullptr) const override;
    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override;
    void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* lists,
                                  const float* coarse_distances, faiss::RangeSearchResult* result,
                                  bool store_pairs = false,
                                  const faiss::SearchParametersIVF* params = nullptr,
                                  faiss::IndexIVFStats* stats = nullptr) const override;
    faiss::InvertedListScanner* get_InvertedListScanner(
        bool store_pairs = false, const faiss::IDSelector* selector = nullptr,
        const faiss::SearchParametersIVF* params = nullptr) const override;

    /// A second stage rescores the best `k * k_factor` of the first.
    float k_factor;
    /// Whether G codes are made by projection on the anchor, or by the paper's rule. Both decode alike.
    bool projected = true;
    /// A query stops before `nprobe` lists once the next centroid is this far behind: see
    /// rslm::QueryState::plan_lists.
    float probe_margin = INFINITY;
    /// The largest norm seen in training, which that rule needs under inner product; 0 if it is not known.
    float longest_vector = 0;

private:
    using ModelPtr = std::shared_ptr<const rslm::IndexModel>;
    /// Writes the lists, or the rows, of the vectors from `begin` to `end`.
    using FindLists = std::function<void(size_t begin, size_t end, idx_t* lists)>;
    using MakeRows = std::function<void(size_t begin, size_t end, const idx_t* lists, uint8_t* rows)>;

    IndexIVFRslm(faiss::Index* quantizer, idx_t nlist, std::shared_ptr<const rslm::Codec> codec, float spill,
                 faiss::MetricType metric);

    /// How many of an empty index's centroids to hold against the quantizer's.
    enum class Compare { kSample, kAll };

    /// Throws unless the index is trained. Under a lock, builds the model anew if the quantizer of an empty
    /// index has changed, or if the index has been given lists with other scales.
    ModelPtr refreshed_model(Compare compare) const;
    /// For calls whose results outlast them: codes, and files. They need no lists.
    ModelPtr model_for_encoding() const { return refreshed_model(Compare::kAll); }
    /// For calls that use the lists.
    ModelPtr validate_and_refresh_model(Compare compare = Compare::kSample) const {
        if (!invlists) fail("the index has no inverted lists: give it some with replace_invlists");
        return refreshed_model(compare);
    }
    bool quantizer_changed(Compare compare) const;
    /// Returns false if the lists may have been filled under scales that are not known here.
    bool follow_lists() const;
    void bind_empty_lists() const;
    void adopt(const float* centroids, const float* scales) const;
    std::vector<float> quantizer_centroids() const;
    bool quantizer_has(const rslm::IndexModel& model, size_t list) const;
    /// Throws if the quantizer has another list's centroid in this list's place.
    void check_order(const rslm::IndexModel& model, size_t list) const;
    /// Whether our own coarse search may stand in for the quantizer's.
    bool quantizer_is_plain(const rslm::IndexModel& model) const;

    void assign_lists(const rslm::IndexModel& model, size_t n, const float* x, idx_t* lists) const;
    void encode_rows(const rslm::IndexModel& model, size_t n, const float* x, const idx_t* lists,
                     uint8_t* codes, bool with_lists) const;
    void add_vectors(idx_t n, const float* x, const idx_t* ids, void* context, const FindLists& find);
    void append(size_t n, const idx_t* ids, void* context, const FindLists& find, const MakeRows& make);
    /// Moves the last vector of its list into the place of `id`, which the direct map must have.
    void take_out(idx_t id);
    const IndexIVFRslm& check_same_training(const faiss::Index& other) const;

    void train_spill(const rslm::IndexModel& model, size_t n, const float* residuals, const idx_t* assign);
    std::shared_ptr<Copies> kept_copies(const ModelPtr& model) const;
    /// Null unless the index spills.
    std::shared_ptr<const Copies> updated_copies(const ModelPtr& model) const;

    rslm::Request request_for(const rslm::IndexModel& model, idx_t k,
                              const faiss::SearchParametersIVF* params) const;
    bool needs_faiss_loop(const faiss::SearchParametersIVF* params) const;
    void choose_lists(const rslm::IndexModel& model, const ListsView& view, rslm::Searcher& searcher,
                      size_t n, const float* x, size_t probes, bool lazily,
                      const faiss::SearchParametersIVF* params) const;

    std::shared_ptr<const rslm::Codec> codec_;
    mutable std::mutex model_mutex_;
    mutable ModelPtr model_;
    mutable const faiss::Index* model_source_ = nullptr;  ///< the quantizer that has the model's centroids
    mutable const void* followed_lists_ = nullptr;  ///< stands for the lists that the model is known to fit
    mutable std::atomic<bool> has_encoded_{false};
    float spill_ = 0, spill_cutoff_ = FLT_MAX;
    /// For lists that are not ours, and so cannot keep them.
    mutable std::shared_ptr<Copies> other_copies_;
    mutable const faiss::InvertedLists* other_copies_of_ = nullptr;
};

}  // namespace faiss_rslm
