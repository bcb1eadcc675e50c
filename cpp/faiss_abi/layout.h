// Where this build expects Faiss's fields, for faiss_rslm/_abi to hold against the library that is loaded.
#pragma once

#include <type_traits>
#include <vector>

#include "faiss_abi/faiss.h"

namespace faiss_rslm {

struct Field {
    const char* owner;
    const char* name;
    const char* kind;  ///< tells Python what it can assign
    size_t offset, size;
};

template <class T>
constexpr const char* kind_of() {
    if (std::is_same_v<T, faiss::DirectMap> || std::is_same_v<T, faiss::ClusteringParameters>)
        return "object";
    // A constant has no setter, and a container's getter gives a copy. Only their neighbours can be measured.
    if (std::is_const_v<T> || std::is_class_v<T>) return "opaque";
    if (std::is_pointer_v<T>) return "pointer";
    if (std::is_same_v<T, bool>) return "bool";
    return std::is_same_v<T, char> ? "char" : "number";
}

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Winvalid-offsetof"  // well defined on classes with no virtual base
#define FIELD(type, name)                                                               \
    {#type, #name, kind_of<decltype(faiss::type::name)>(), offsetof(faiss::type, name), \
     sizeof(faiss::type::name)}

/// Every field of the classes that we derive from, allocate or reach into, inherited ones included unless
/// their class is listed itself.
inline std::vector<Field> declared_fields() {
    return {
        FIELD(IndexIVF, d),
        FIELD(IndexIVF, ntotal),
        FIELD(IndexIVF, verbose),
        FIELD(IndexIVF, is_trained),
        FIELD(IndexIVF, metric_type),
        FIELD(IndexIVF, metric_arg),
        FIELD(IndexIVF, quantizer),
        FIELD(IndexIVF, nlist),
        FIELD(IndexIVF, quantizer_trains_alone),
        FIELD(IndexIVF, own_fields),
        FIELD(IndexIVF, cp),
        FIELD(IndexIVF, clustering_index),
        FIELD(IndexIVF, nprobe),
        FIELD(IndexIVF, max_codes),
        FIELD(IndexIVF, invlists),
        FIELD(IndexIVF, own_invlists),
        FIELD(IndexIVF, code_size),
        FIELD(IndexIVF, parallel_mode),
        FIELD(IndexIVF, PARALLEL_MODE_NO_HEAP_INIT),
        FIELD(IndexIVF, direct_map),
        FIELD(IndexIVF, by_residual),
        FIELD(DirectMap, type),
        FIELD(DirectMap, array),
        FIELD(DirectMap, hashtable),
        FIELD(IDSelectorArray, n),
        FIELD(IDSelectorArray, ids),
        FIELD(IDSelectorRange, imin),
        FIELD(IDSelectorRange, imax),
        FIELD(IDSelectorRange, assume_sorted),
        FIELD(IDSelectorBitmap, n),
        FIELD(IDSelectorBitmap, bitmap),
        FIELD(InvertedLists, nlist),
        FIELD(InvertedLists, code_size),
        FIELD(InvertedLists, use_iterator),
        FIELD(CappedInvertedLists, il0),
        FIELD(CappedInvertedLists, maxsize),
        FIELD(StopWordsInvertedLists, il0),
        FIELD(StopWordsInvertedLists, maxsize),
        FIELD(MaskedInvertedLists, il0),
        FIELD(MaskedInvertedLists, il1),
        FIELD(SliceInvertedLists, il),
        FIELD(SliceInvertedLists, i0),
        FIELD(SliceInvertedLists, i1),
        FIELD(HStackInvertedLists, ils),
        FIELD(VStackInvertedLists, ils),
        FIELD(VStackInvertedLists, cumsz),
        FIELD(InvertedListScanner, list_no),
        FIELD(InvertedListScanner, keep_max),
        FIELD(InvertedListScanner, store_pairs),
        FIELD(InvertedListScanner, sel),
        FIELD(InvertedListScanner, code_size),
        FIELD(InvertedListScannerStats, scan_cnt),
        FIELD(InvertedListScannerStats, nheap_updates),
        FIELD(SearchParametersIVF, sel),
        FIELD(SearchParametersIVF, nprobe),
        FIELD(SearchParametersIVF, max_codes),
        FIELD(SearchParametersIVF, max_lists_num),
        FIELD(SearchParametersIVF, ensure_topk_full),
        FIELD(SearchParametersIVF, max_empty_result_buckets),
        FIELD(SearchParametersIVF, quantizer_params),
        FIELD(SearchParametersIVF, inverted_list_context),
        FIELD(IndexIVFStats, nq),
        FIELD(IndexIVFStats, nlist),
        FIELD(IndexIVFStats, ndis),
        FIELD(IndexIVFStats, nheap_updates),
        FIELD(IndexIVFStats, quantization_time),
        FIELD(IndexIVFStats, search_time),
        FIELD(RangeSearchResult, nq),
        FIELD(RangeSearchResult, lims),
        FIELD(RangeSearchResult, labels),
        FIELD(RangeSearchResult, distances),
        FIELD(RangeSearchResult, buffer_size),
#if RSLM_FAISS_ABI >= 11601
        FIELD(InvertedListScanner, sel_after_distance),
        FIELD(SearchParametersIVF, sel_after_distance),
#endif
    };
}

#undef FIELD
#pragma GCC diagnostic pop

// We call this class but do not extend it. A subclass shows the order of virtual functions that our calls
// assume.
struct RangeResultProbe : faiss::RangeSearchResult {
    ~RangeResultProbe() override;
};

}  // namespace faiss_rslm
