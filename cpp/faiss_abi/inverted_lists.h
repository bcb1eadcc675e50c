// faiss::InvertedLists, the direct map into them, and their scanner.
#pragma once

#include <unordered_map>
#include <vector>

#include "faiss_abi/support.h"

namespace faiss {

struct InvertedListsIterator;
struct RangeQueryResult;

struct InvertedLists {
    enum subset_type_t : int { SUBSET_TYPE_ID_MOD = 1, SUBSET_TYPE_INVLIST_FRACTION = 3 };

    InvertedLists(size_t, size_t);

    virtual ~InvertedLists();
    virtual size_t list_size(size_t) const = 0;
    virtual const uint8_t* get_codes(size_t) const = 0;
    virtual const idx_t* get_ids(size_t) const = 0;
    virtual void release_codes(size_t, const uint8_t*) const;
    virtual void release_ids(size_t, const idx_t*) const;
    virtual idx_t get_single_id(size_t, size_t) const;
    virtual const uint8_t* get_single_code(size_t, size_t) const;
    virtual void prefetch_lists(const idx_t*, int) const;
    virtual bool is_empty(size_t, void*) const;
    virtual InvertedListsIterator* get_iterator(size_t, void*) const;
    virtual size_t add_entry(size_t, idx_t, const uint8_t*, void*);
    virtual size_t add_entries(size_t, size_t, const idx_t*, const uint8_t*) = 0;
    virtual void update_entry(size_t, size_t, idx_t, const uint8_t*);
    virtual void update_entries(size_t, size_t, size_t, const idx_t*, const uint8_t*) = 0;
    virtual void resize(size_t, size_t) = 0;
    virtual void reset();

    size_t nlist;
    size_t code_size;
    bool use_iterator;
};

struct DirectMap {
    enum Type : unsigned { NoMap = 0, Array = 1, Hashtable = 2 };

    idx_t get(idx_t) const;
    void clear();
    void check_can_add(const idx_t*);
    void add_single_id(idx_t, idx_t, size_t);

    Type type;
    std::vector<idx_t> array;
    std::unordered_map<idx_t, idx_t> hashtable;
};

struct InvertedListScanner {
    InvertedListScanner(bool pairs, const IDSelector* selector) : store_pairs(pairs), sel(selector) {}

    virtual void set_query(const float*) = 0;
    virtual void set_list(idx_t, float);
    virtual float distance_to_code(const uint8_t*) const = 0;
#if RSLM_FAISS_ABI >= 11600
    virtual void distances_to_codes(size_t, const uint8_t*, float*) const;
#endif
    virtual size_t iterate_codes(InvertedListsIterator*, float*, idx_t*, size_t, size_t&) const;
    virtual void scan_codes_range(size_t, const uint8_t*, const idx_t*, float, RangeQueryResult&) const;
    virtual void iterate_codes_range(InvertedListsIterator*, float, RangeQueryResult&, size_t&) const;
    virtual size_t scan_codes(size_t, const uint8_t*, const idx_t*, ResultHandler&) const;
    virtual ~InvertedListScanner() = default;

    idx_t list_no = -1;
    bool keep_max = false;
    bool store_pairs;
    const IDSelector* sel;
#if RSLM_FAISS_ABI >= 11601
    bool sel_after_distance = false;
#endif
    size_t code_size = 0;
};

}  // namespace faiss
