// faiss::Index.
#pragma once

#include "faiss_abi/support.h"

namespace faiss {

namespace gpu {
class Dataset;
}

struct Index {
    explicit Index(idx_t dimension, MetricType metric) : d(int(dimension)), metric_type(metric) {}

    virtual ~Index();
    virtual void train(idx_t, const float*);
#if RSLM_FAISS_ABI >= 11601
    virtual void train_dataset(const gpu::Dataset&);
#elif RSLM_FAISS_ABI >= 11600
    virtual void train(const gpu::Dataset&);
#endif
    virtual void train_with_queries(idx_t, const float*, idx_t, const float*);
    virtual void train_ex(idx_t n, const void* x, NumericType type) { train(n, floats(x, type)); }
    virtual void add(idx_t, const float*) = 0;
#if RSLM_FAISS_ABI >= 11601
    virtual void add_dataset(const gpu::Dataset&);
#elif RSLM_FAISS_ABI >= 11600
    virtual void add(const gpu::Dataset&);
#endif
    virtual void add_ex(idx_t n, const void* x, NumericType type) { add(n, floats(x, type)); }
    virtual void add_with_ids(idx_t, const float*, const idx_t*);
    virtual void add_with_ids_ex(idx_t n, const void* x, NumericType type, const idx_t* ids) {
        add_with_ids(n, floats(x, type), ids);
    }
    virtual void search(idx_t, const float*, idx_t, float*, idx_t*,
                        const SearchParameters* = nullptr) const = 0;
#if RSLM_FAISS_ABI >= 11600
    virtual void search_ex(idx_t, const void*, NumericType, idx_t, float*, idx_t*,
                           const SearchParameters*) const;
#else
    virtual void search_ex(idx_t n, const void* x, NumericType type, idx_t k, float* distances, idx_t* labels,
                           const SearchParameters* params) const {
        search(n, floats(x, type), k, distances, labels, params);
    }
#endif
    virtual void search1(const float*, ResultHandler&, SearchParameters*) const;
    virtual void range_search(idx_t, const float*, float, RangeSearchResult*, const SearchParameters*) const;
    virtual void assign(idx_t, const float*, idx_t*, idx_t = 1) const;
    virtual void reset() = 0;
    virtual size_t remove_ids(const IDSelector&);
    virtual void reconstruct(idx_t, float*) const;
    virtual void reconstruct_batch(idx_t, const idx_t*, float*) const;
    virtual void reconstruct_n(idx_t, idx_t, float*) const;
    virtual void search_and_reconstruct(idx_t, const float*, idx_t, float*, idx_t*, float*,
                                        const SearchParameters*) const;
    virtual void search_subset(idx_t, const float*, idx_t, const idx_t*, idx_t, float*, idx_t*) const;
    virtual void compute_residual(const float*, float*, idx_t) const;
    virtual void compute_residual_n(idx_t, const float*, float*, const idx_t*) const;
    virtual DistanceComputer* get_distance_computer() const;
    virtual size_t sa_code_size() const;
    virtual void sa_encode(idx_t, const float*, uint8_t*) const;
    virtual void sa_decode(idx_t, const uint8_t*, float*) const;
    virtual void merge_from(Index&, idx_t);
    virtual void check_compatible_for_merge(const Index&) const;
    virtual void add_sa_codes(idx_t, const uint8_t*, const idx_t*);

    int d;
    idx_t ntotal = 0;
    bool verbose = false;
    bool is_trained = true;
    MetricType metric_type;
    float metric_arg = 0;

private:
    // For the virtual functions that the library does not export, and that so need a body of ours.
    static const float* floats(const void* x, NumericType type) {
        if (type != Float32) throw FaissException("an Rslm index takes numeric_type Float32 only");
        return static_cast<const float*>(x);
    }
};

// Named only to be recognized by typeid. The undefined member leaves their type information to the library.
struct IndexFlat : Index {
    void reconstruct(idx_t, float*) const override;
};
struct IndexFlatIP : IndexFlat {
    void reconstruct(idx_t, float*) const override;
};
struct IndexFlatL2 : IndexFlat {
    void reconstruct(idx_t, float*) const override;
};

}  // namespace faiss
