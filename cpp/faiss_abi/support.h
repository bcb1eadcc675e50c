// Small Faiss types that cross the interface. Here and in the other files of this folder, the order of
// fields and of virtual functions is the ABI: it must match the library's, and nothing else matters.
#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <string>

namespace faiss {

using idx_t = int64_t;

enum MetricType : unsigned { METRIC_INNER_PRODUCT = 0, METRIC_L2 = 1 };
enum NumericType : unsigned { Float32 = 0 };

double getmillisecs();
void rand_perm(int*, size_t, int64_t);

class FaissException : public std::exception {
public:
    explicit FaissException(const std::string&);
    const char* what() const noexcept override;
    std::string msg;
};

struct InterruptCallback {
    static void check();
};

struct IDSelector {
    virtual bool is_member(idx_t) const = 0;
    virtual ~IDSelector() = default;
};

// Named only to be recognized by typeid, and read.
struct IDSelectorArray : IDSelector {
    bool is_member(idx_t) const final;
    size_t n;
    const idx_t* ids;
};

struct IDSelectorRange : IDSelector {
    bool is_member(idx_t) const final;
    idx_t imin, imax;
    bool assume_sorted;
};

struct IDSelectorBitmap : IDSelector {
    bool is_member(idx_t) const final;
    size_t n;
    const uint8_t* bitmap;
};

struct SearchParameters {
    virtual ~SearchParameters() = default;
    IDSelector* sel = nullptr;
};

struct RangeSearchResult {
    virtual void do_allocation();
    virtual ~RangeSearchResult();
    size_t nq;
    size_t* lims;
    idx_t* labels;
    float* distances;
    size_t buffer_size;
};

struct InvertedListScannerStats {
    size_t scan_cnt;
    size_t nheap_updates;
};

template <typename T, typename TI>
struct ResultHandlerUnordered {
    virtual bool add_result(T, TI) = 0;
    virtual ~ResultHandlerUnordered() = default;
    T threshold;
    InvertedListScannerStats stats;
};

using ResultHandler = ResultHandlerUnordered<float, idx_t>;

struct DistanceComputer {
    virtual void set_query(const float*) = 0;
    virtual float operator()(idx_t) = 0;
    virtual void distances_batch_4(idx_t, idx_t, idx_t, idx_t, float&, float&, float&, float&) = 0;
    virtual float symmetric_dis(idx_t, idx_t) = 0;
    virtual ~DistanceComputer() = default;
};

}  // namespace faiss
