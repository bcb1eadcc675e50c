// faiss::IndexIVF and its bases.
#pragma once

#include "faiss_abi/index.h"
#include "faiss_abi/inverted_lists.h"

namespace faiss {

struct CodePacker;

struct ClusteringParameters {
    int niter, nredo;
    bool verbose, spherical, int_centroids, update_index, frozen_centroids;
    int min_points_per_centroid, max_points_per_centroid, seed;
    size_t decode_block_size;
    bool check_input_data_for_NaNs, use_faster_subsampling;
    uint8_t init_method;
    uint16_t afkmc2_chain_length;
    double early_stop_threshold;
#if RSLM_FAISS_ABI >= 11501
    bool use_super_kmeans;
#endif
};

struct Level1Quantizer {
    ~Level1Quantizer();
    void train_q1(size_t, const float*, bool, MetricType);
    size_t coarse_code_size() const;
    void encode_listno(idx_t, uint8_t*) const;
    idx_t decode_listno(const uint8_t*) const;

    Index* quantizer;
    size_t nlist;
    char quantizer_trains_alone;
    bool own_fields;
    ClusteringParameters cp;
    Index* clustering_index;
};

struct SearchParametersIVF : SearchParameters {
    size_t nprobe = 1;
    size_t max_codes = 0;
    size_t max_lists_num = 0;
    bool ensure_topk_full = false;
    size_t max_empty_result_buckets = 0;
#if RSLM_FAISS_ABI >= 11601
    bool sel_after_distance = false;
#endif
    SearchParameters* quantizer_params = nullptr;
    void* inverted_list_context = nullptr;
};

struct IndexIVFStats {
    size_t nq, nlist, ndis, nheap_updates;
    double quantization_time, search_time;
};

extern IndexIVFStats indexIVF_stats;

struct IndexIVFInterface : Level1Quantizer {
    virtual void search_preassigned(idx_t, const float*, idx_t, const idx_t*, const float*, float*, idx_t*,
                                    bool, const SearchParametersIVF*, IndexIVFStats*) const = 0;
    virtual void range_search_preassigned(idx_t, const float*, float, const idx_t*, const float*,
                                          RangeSearchResult*, bool, const SearchParametersIVF*,
                                          IndexIVFStats*) const = 0;
    virtual ~IndexIVFInterface() = default;

    size_t nprobe;
    size_t max_codes;
};

struct IndexIVF : Index, IndexIVFInterface {
    IndexIVF(Index*, size_t, size_t, size_t, MetricType, bool);
    ~IndexIVF() override;

    // Every override that the library has: a subclass's table of virtual functions is filled from this list.
    void train(idx_t, const float*) override;
#if RSLM_FAISS_ABI >= 11600
    void train_ex(idx_t, const void*, NumericType) override;
#endif
    void add(idx_t, const float*) override;
    void add_with_ids(idx_t, const float*, const idx_t*) override;
    void search(idx_t, const float*, idx_t, float*, idx_t*, const SearchParameters* = nullptr) const override;
    void search1(const float*, ResultHandler&, SearchParameters*) const override;
    void range_search(idx_t, const float*, float, RangeSearchResult*, const SearchParameters*) const override;
    void reset() override;
    size_t remove_ids(const IDSelector&) override;
    void reconstruct(idx_t, float*) const override;
    void reconstruct_n(idx_t, idx_t, float*) const override;
    void search_and_reconstruct(idx_t, const float*, idx_t, float*, idx_t*, float*,
                                const SearchParameters*) const override;
    size_t sa_code_size() const override;
    void sa_encode(idx_t, const float*, uint8_t*) const override;
    void merge_from(Index&, idx_t) override;
    void check_compatible_for_merge(const Index&) const override;
    void add_sa_codes(idx_t, const uint8_t*, const idx_t*) override;

#if RSLM_FAISS_ABI >= 11600
    virtual void train_encoded(idx_t, const uint8_t*, const Index*);
#endif
    virtual void add_core(idx_t, const float*, const idx_t*, const idx_t*, void*);
    virtual void encode_vectors(idx_t, const float*, const idx_t*, uint8_t*, bool) const = 0;
    virtual void decode_vectors(idx_t, const uint8_t*, const idx_t*, float*) const;
    virtual void train_encoder(idx_t, const float*, const idx_t*);
    virtual idx_t train_encoder_num_vectors() const;
    void search_preassigned(idx_t, const float*, idx_t, const idx_t*, const float*, float*, idx_t*, bool,
                            const SearchParametersIVF*, IndexIVFStats*) const override;
    void range_search_preassigned(idx_t, const float*, float, const idx_t*, const float*, RangeSearchResult*,
                                  bool, const SearchParametersIVF*, IndexIVFStats*) const override;
    virtual InvertedListScanner* get_InvertedListScanner(bool, const IDSelector*,
                                                         const SearchParametersIVF*) const;
    virtual void update_vectors(int, const idx_t*, const float*);
#if RSLM_FAISS_ABI >= 11601
    virtual void search_and_return_codes(idx_t, const float*, idx_t, float*, idx_t*, uint8_t*, bool,
                                         const SearchParameters*) const;
#endif
    virtual void reconstruct_from_offset(int64_t, int64_t, float*) const;
    virtual CodePacker* get_CodePacker() const;
    virtual void copy_subset_to(IndexIVF&, InvertedLists::subset_type_t, idx_t, idx_t) const;

#if RSLM_FAISS_ABI < 11601
    void search_and_return_codes(idx_t, const float*, idx_t, float*, idx_t*, uint8_t*, bool,
                                 const SearchParameters*) const;
#endif
    void set_direct_map_type(DirectMap::Type);
    void replace_invlists(InvertedLists*, bool);

    InvertedLists* invlists;
    bool own_invlists;
    size_t code_size;
    int parallel_mode;
    const int PARALLEL_MODE_NO_HEAP_INIT;
    DirectMap direct_map;
    bool by_residual;
};

}  // namespace faiss
