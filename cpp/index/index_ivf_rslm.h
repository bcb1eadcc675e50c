// An inverted-file index of Rslm codes.
#pragma once

#include <cfloat>
#include <mutex>

#include "index/guarded.h"
#include "index/inverted_lists.h"

namespace faiss_rslm {

/// Codes each vector against its list's centroid, scaled by one trained float a list.
///
/// The index keeps its own copy of the centroids, taken when it is trained or first used. A failed call
/// leaves it as it was.
///
/// Threads: any number may call the functions of this class at once. Those that read do so at the rslm::Gate,
/// and those that change take turns there. The public fields, the quantizer and `invlists` have no lock: see
/// `Binding`.
class IndexIVFRslm : public faiss::IndexIVF {
public:
    /// `codec` is a token such as "Rslm2G" or "Rslm1G+2G", and may end in "_spill" or, for a percentage,
    /// "_spill30", and then in "_links" or, for a count, "_links8". The quantizer is not owned.
    IndexIVFRslm(faiss::Index* quantizer, idx_t d, idx_t nlist, const std::string& codec,
                 faiss::MetricType metric = faiss::METRIC_L2);

    const std::string& token() const { return codec_->token; }

    Guarded& guarded() { return guarded_; }

    /// Under inner product: whether a vector goes to the nearest centroid, and not to the quantizer's choice.
    bool by_distance() const { return assignment_.by_distance; }
    /// For an empty index. With a `rank` above 0, lists and B codes are made in the space of that rslm::Warp.
    /// Unless nothing changes, the index is then untrained.
    void set_assignment(bool by_distance, size_t rank, const float* directions, const float* stretches);
    /// The floats of that: its stretches, and then its directions.
    std::vector<uint8_t> warp() const;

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
    /// The copies of the spilled vectors, as in `show_copies`, or null. They last until the index changes.
    const faiss::InvertedLists* copy_lists() const;
    /// The same for lists of ours that have copies as this index would make them.
    const faiss::InvertedLists* copies_in(const faiss::InvertedLists& lists) const;
    /// Empty lists, for the caller to fill with the saved copies of all stored vectors.
    faiss::InvertedLists* load_copies();
    /// Serves those from a file, as `map_lists` does.
    void map_copies(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);

    /// How many links each vector keeps to near vectors in other lists. Setting it links those that are
    /// stored.
    idx_t links() const { return idx_t(links_); }
    void set_links(idx_t count);
    /// The links of `count` lists from `first` on: `links()` of 4 bytes for each vector.
    void save_links(idx_t first, idx_t count, uint8_t* bytes) const;
    /// Sets `links()`, for the caller to follow with `load_links` for all lists.
    void expect_links(idx_t count);
    void load_links(idx_t first, idx_t count, const uint8_t* bytes);
    /// In place of both, for mapped lists.
    void map_links(idx_t count, int descriptor, idx_t offset);

    void encode_vectors(idx_t n, const float* x, const idx_t* lists, uint8_t* codes,
                        bool with_lists = false) const override;
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* lists, float* x) const override;
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;
    void reconstruct(idx_t id, float* x) const override;
    void reconstruct_n(idx_t first, idx_t n, float* x) const override;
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

    /// Faiss's is not virtual, and takes no lock.
    void set_direct_map_type(faiss::DirectMap::Type type);
    /// Takes the quantizer, training, lists, direct map and search settings of another index of the same d,
    /// metric and codec, in one step. Both have lists of ours in memory, and `other` owns its quantizer. It
    /// is left empty. The old quantizer is not changed, and lives as long as before, as others may be using
    /// it.
    void take_over(IndexIVFRslm& other);
    /// Throws unless the lists are such.
    void check_refittable() const;

    /// Makes room for `size` vectors in a list, so that filling it piecemeal wastes none.
    void reserve_list(idx_t list, idx_t size);
    /// Serves the lists from a file; see rslm::MappedLists. Sets `ntotal`.
    void map_lists(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;
    void search1(const float* x, faiss::ResultHandler& handler,
                 faiss::SearchParameters* params = nullptr) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors,
                                const faiss::SearchParameters* params = nullptr) const override;
    /// Hides Faiss's, where that is not virtual.
    void search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 uint8_t* codes, bool with_lists = false,
                                 const faiss::SearchParameters* params = nullptr) const;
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
    /// For whoever refits the lists: the mean length of a vector's list when that was last done, or 0; how
    /// many vectors have been added or replaced since; and the memory that a vector may take, or 0 if copies
    /// and links were chosen by hand. The turn guards them.
    float fitted_list_length = 0;
    idx_t arrivals = 0;
    float max_bytes = 0;
    /// The list that `add` would give each vector.
    void find_lists(idx_t n, const float* x, idx_t* lists) const;

private:
    using ModelPtr = std::shared_ptr<const rslm::IndexModel>;
    /// Writes the lists, or the rows, of the vectors from `begin` to `end`.
    using FindLists = std::function<void(size_t begin, size_t end, idx_t* lists)>;
    using MakeRows = std::function<void(size_t begin, size_t end, const idx_t* lists, uint8_t* rows)>;

    /// How many of an empty index's centroids to hold against the quantizer's.
    enum class Compare { kSample, kAll };
    /// What a call needs: the model; lists too; or also their copies and links.
    enum class Need { kModel, kLists, kStore };

    /// Faiss lets users swap or refill the quantizer and the lists without a call that we could override, and
    /// its own kinds of lists change unseen. This is what has been made of them. Any call checks that it
    /// still fits, and else takes the turn and mends it: the only change that a const function may make, and
    /// one that no call of ours leaves to another.
    struct Binding {
        ModelPtr model;
        const faiss::Index* quantizer = nullptr;  ///< if it has the model's centroids
        const void* followed = nullptr;           ///< stands for the lists that the model is known to fit
        /// That of our lists, or else one over a ListsView of `viewed`. Null until it is needed.
        std::shared_ptr<rslm::ListStore> store;
        const faiss::InvertedLists* viewed = nullptr;
        std::unique_ptr<ModelledLists> copies;  ///< for `show_copies`
        std::atomic<bool> has_encoded{false};
    };

    /// Reads at the gate, with the binding fit for `need`.
    class Reader {
    public:
        Reader(const IndexIVFRslm& index, Need need, Compare compare = Compare::kSample);

    private:
        std::optional<rslm::Gate::Reading> reading_;
    };
    /// A reader that hands its work to a loop of Faiss's, whose threads call back.
    class FaissLoop;
    /// Has the turn, and changes whichever kind of lists the index has.
    class Writer;
    struct Plan;

    IndexIVFRslm(faiss::Index* quantizer, idx_t nlist, std::shared_ptr<const rslm::Codec> codec,
                 const std::string& ending, faiss::MetricType metric);

    // These are for whoever is reading, or has the turn.
    const rslm::IndexModel& model() const { return *binding_.model; }
    rslm::ListStore& store() const { return *binding_.store; }
    /// Throws if the index is not trained, or its fields have been set to what cannot be.
    void check_fields(Need need) const;
    bool model_is_bound(Compare compare) const;
    bool store_is_bound() const;
    bool may_share(const rslm::ListStore& other) const;
    /// What this index wants derived, and what other indexes over the same lists may have had derived beyond
    /// that.
    rslm::Derived wanted_beside(rslm::Derived held) const;
    void check_model() const;
    bool quantizer_changed(Compare compare) const;
    std::vector<float> quantizer_centroids() const;
    bool quantizer_has(size_t list) const;
    /// Throws if the quantizer has another list's centroid in this list's place.
    void check_order(size_t list) const;
    /// Whether our own coarse search may stand in for the quantizer's.
    bool quantizer_is_plain() const;
    void assign_lists(size_t n, const float* x, idx_t* lists) const;
    void encode_rows(size_t n, const float* x, const idx_t* lists, uint8_t* codes, bool with_lists) const;
    Plan plan_for(idx_t k, const faiss::SearchParameters* params, bool lists_given = false) const;
    bool needs_faiss_loop(const Plan& plan) const;
    void choose_lists(const Plan& plan, rslm::Searcher& searcher, size_t n, const float* x,
                      bool lazily) const;
    void search_by(Plan& plan, size_t n, const float* x, float* distances, idx_t* labels) const;
    /// Calls `use(result's number, list, offset)`, with a list of -1 where there is no result.
    void search_places(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                       const faiss::SearchParameters* params,
                       const std::function<void(size_t, idx_t, size_t)>& use) const;
    void decode_at(idx_t list, idx_t offset, float* x) const;

    // These need the turn.
    void bind(Need need, Compare compare = Compare::kSample) const;
    /// Leaves the copies and the links as they are.
    void bind_store() const;
    /// Returns false if the lists may have been filled under scales that are not known here.
    bool follow_lists() const;
    void bind_empty_lists() const;
    void adopt(const float* centroids, const float* scales) const;
    void add_vectors(idx_t n, const float* x, const idx_t* ids, void* context, const FindLists& find);
    void append(Writer& writer, size_t n, const idx_t* ids, void* context, const FindLists& find,
                const MakeRows& make);
    const IndexIVFRslm& check_same_training(const faiss::Index& other) const;
    void train_spill(size_t n, const float* residuals, const idx_t* assign);
    /// Sets the spill and the links, and makes or drops what follows from them.
    void derive(float share, float cutoff, size_t links);
    void check_lists(idx_t first, idx_t count) const;

    // The gate in `guarded_` guards all below.
    Guarded guarded_;
    std::shared_ptr<const rslm::Codec> codec_;
    rslm::Assignment assignment_;
    float spill_ = 0, spill_cutoff_ = FLT_MAX;
    size_t links_ = 0;
    std::vector<std::unique_ptr<faiss::Index>> former_quantizers_;
    mutable Binding binding_;
    mutable std::atomic<int> faiss_loops_{0};
};

}  // namespace faiss_rslm
