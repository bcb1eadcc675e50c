// What Python sees of the C++ classes. faiss_rslm/indexes.py and faiss_rslm/codec.py make it safe to use.
%module(moduleimport="from . import $module") native

%include <std_string.i>

%{
#include "index/batch_codec.h"
#include "index/index_ivf_rslm.h"
#include "index/index_rslm.h"
#include "index/scanner.h"

namespace faiss {
struct VectorTransform;
}

using faiss::idx_t;

namespace {

struct WithoutGil {
    ~WithoutGil() { PyEval_RestoreThread(state); }
    PyThreadState* state = PyEval_SaveThread();
};

// Where warnings are errors, the Python exception stays set while ours unwinds the call.
void warn_in_python(const std::string& message) {
    const PyGILState_STATE state = PyGILState_Ensure();
    const bool raised = PyErr_WarnEx(PyExc_RuntimeWarning, message.c_str(), 1) < 0;
    PyGILState_Release(state);
    if (raised) faiss_rslm::fail(message);
}

}  // namespace
%}

%init %{
faiss_rslm::warn = warn_in_python;
%}

// As faiss.swig_ptr names them.
typedef long idx_t;
typedef unsigned char uint8_t;

%import(module="faiss") "faiss_bases.i"
%include "layout.i"
%include "search.i"

// A callback into Python may have set an error already.
%exception {
    try {
        WithoutGil released;
        $action
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
        SWIG_fail;
    } catch (const std::exception& error) {
        if (!PyErr_Occurred()) PyErr_SetString(PyExc_RuntimeError, error.what());
        SWIG_fail;
    }
}

// What a B code has learnt, as bytes.
namespace std {
template <class T>
class vector {};
}
%typemap(out) std::vector<uint8_t> {
    $result = PyBytes_FromStringAndSize(reinterpret_cast<const char*>($1.data()), Py_ssize_t($1.size()));
}
%feature("novaluewrapper") std::vector<uint8_t>;
%rename(_guarded) guarded;
%rename(_training) training;
%rename(_set_training) set_training;

namespace faiss_rslm {

struct IVFRslmSearchParameters : faiss::SearchParametersIVF {
    float k_factor;
    float probe_margin;
    float target_recall;
    %rename(_own_matches) own_matches;
    %rename(_stats) stats;
    size_t own_matches;
    faiss::IndexIVFStats* stats;
};

class IDSelectorCached : public faiss::IDSelector {
public:
    IDSelectorCached(const faiss::IDSelector* selector);
};

%nodefaultctor Guarded;
%nodefaultdtor Guarded;
class Guarded {
public:
    void begin_turn() const;
    void end_turn() const;
    float target_recall() const;
    void set_target_recall(float recall);
    std::vector<uint8_t> calibration() const;
    float usual_distance() const;
    %extend {
        size_t tuned_nprobe() const { return $self->tuned_settings().nprobe; }
        float tuned_margin() const { return $self->tuned_settings().probe_margin; }
        float tuned_k_factor() const { return $self->tuned_settings().k_factor; }
        void calibrate(size_t count, const float* points, float usual_distance, size_t nprobe, float margin,
                       float k_factor, float recall) {
            $self->calibrate(count, points, usual_distance, {nprobe, margin, k_factor}, recall);
        }
    }
};

%nodefaultctor RslmInvertedListScanner;
class RslmInvertedListScanner : public faiss::InvertedListScanner {};

class IndexIVFRslm : public faiss::IndexIVF {
public:
    IndexIVFRslm(faiss::Index* quantizer, idx_t d, idx_t nlist, const std::string& codec, faiss::MetricType metric);
    %rename(_token) token;
    %rename(_get_anchors) get_anchors;
    %rename(_set_anchors) set_anchors;
    %rename(_anchors_follow_quantizer) anchors_follow_quantizer;
    %rename(_map_lists) map_lists;
    std::string token() const;
    void get_anchors(float* centroids, float* scales) const;
    void set_anchors(const float* centroids, const float* scales);
    bool anchors_follow_quantizer() const;
    void map_lists(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);
    std::vector<uint8_t> training() const;
    void set_training(const uint8_t* bytes, size_t size);
    %rename(_spill) spill;
    %rename(_set_spill) set_spill;
    %rename(_spill_cutoff) spill_cutoff;
    %rename(_restore_spill) restore_spill;
    %rename(_copy_lists) copy_lists;
    %rename(_copies_in) copies_in;
    %rename(_load_copies) load_copies;
    %rename(_map_copies) map_copies;
    %rename(_longest_vector) longest_vector;
    %rename(_fitted_list_length) fitted_list_length;
    %rename(_arrivals) arrivals;
    %rename(_max_bytes) max_bytes;
    %rename(_find_lists) find_lists;
    void find_lists(idx_t n, const float* x, idx_t* lists) const;
    float spill() const;
    void set_spill(float share);
    float spill_cutoff() const;
    void restore_spill(float share, float cutoff);
    const faiss::InvertedLists* copy_lists() const;
    const faiss::InvertedLists* copies_in(const faiss::InvertedLists& lists) const;
    faiss::InvertedLists* load_copies();
    void map_copies(int descriptor, const idx_t* sizes, const idx_t* id_offsets, const idx_t* code_offsets);
    %rename(_by_distance) by_distance;
    %rename(_set_assignment) set_assignment;
    %rename(_warp) warp;
    %rename(_links) links;
    %rename(_set_links) set_links;
    %rename(_save_links) save_links;
    %rename(_expect_links) expect_links;
    %rename(_load_links) load_links;
    %rename(_map_links) map_links;
    %rename(_take_over) take_over;
    Guarded& guarded();
    bool by_distance() const;
    void set_assignment(bool by_distance, size_t rank, const float* directions, const float* stretches);
    std::vector<uint8_t> warp() const;
    idx_t links() const;
    void set_links(idx_t count);
    void save_links(idx_t first, idx_t count, uint8_t* bytes) const;
    void expect_links(idx_t count);
    void load_links(idx_t first, idx_t count, const uint8_t* bytes);
    void map_links(idx_t count, int descriptor, idx_t offset);
    %rename(_check_refittable) check_refittable;
    void check_refittable() const;
    void take_over(IndexIVFRslm& other);
    float k_factor;
    bool projected;
    float probe_margin;
    float longest_vector;
    float fitted_list_length;
    idx_t arrivals;
    float max_bytes;

    %newobject _scanner;
    %extend {
        // In place of Faiss's, which are not virtual in every release.
        void set_direct_map_type(int type) { $self->set_direct_map_type(faiss::DirectMap::Type(type)); }
        void search_and_return_codes_c(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                       uint8_t* codes, bool with_lists = false,
                                       const faiss::SearchParameters* params = nullptr) const {
            $self->search_and_return_codes(n, x, k, distances, labels, codes, with_lists, params);
        }

        faiss_rslm::RslmInvertedListScanner* _scanner(bool store_pairs, const faiss::IDSelector* selector) const {
            return static_cast<faiss_rslm::RslmInvertedListScanner*>(
                $self->get_InvertedListScanner(store_pairs, selector));
        }
    }
};

class IndexRslm : public faiss::Index {
public:
    IndexRslm(idx_t d, const std::string& codec, faiss::MetricType metric);
    %rename(_token) token;
    %rename(_copy_codes) copy_codes;
    %rename(_is_row_major) is_row_major;
    %rename(_prefers_rows) prefers_rows;
    %rename(_set_row_major) set_row_major;
    %rename(_reserve) reserve;
    %rename(_map_codes) map_codes;
    std::string token() const;
    void copy_codes(idx_t first, idx_t n, uint8_t* codes) const;
    Guarded& guarded();
    bool is_row_major() const;
    bool prefers_rows() const;
    void set_row_major(bool row_major);
    void reserve(idx_t size);
    void map_codes(int descriptor, idx_t offset, idx_t count);
    std::vector<uint8_t> training() const;
    void set_training(const uint8_t* bytes, size_t size);
    float k_factor;
    bool projected;
};

class BatchCodec {
public:
    BatchCodec(idx_t d, const std::string& token);
    size_t code_size() const;
    bool is_trained() const;
    void train(idx_t n, const float* x, const float* approximations, bool projected);
    std::vector<uint8_t> training() const;
    void set_training(const uint8_t* bytes, size_t size);
    void encode(idx_t n, const float* x, const float* approximations, bool projected, uint8_t* codes) const;
    void decode(idx_t n, const uint8_t* codes, const float* approximations, float* x) const;
    void inner_products(const float* query, const uint8_t* codes, idx_t n, const idx_t* ids, const float* known,
                        float* scores) const;
};

}  // namespace faiss_rslm

%include "routing.i"

// These return a proxy that owns its argument. SWIG's `acquire` would do that too, but it miscounts the references
// to the table of types, which is then freed under a running interpreter.
%newobject owned_index;
%newobject owned_lists;
%newobject owned_transform;

%inline %{
faiss::Index* owned_index(faiss::Index* index) {
    return index;
}

faiss::InvertedLists* owned_lists(faiss::InvertedLists* lists) {
    return lists;
}

faiss::VectorTransform* owned_transform(faiss::VectorTransform* transform) {
    return transform;
}

faiss_rslm::IndexIVFRslm* as_ivf(faiss::Index* index) {
    return dynamic_cast<faiss_rslm::IndexIVFRslm*>(index);
}

faiss_rslm::IndexRslm* as_flat(faiss::Index* index) {
    return dynamic_cast<faiss_rslm::IndexRslm*>(index);
}

// One of the `ils` of a stack of lists, which Faiss does not open to Python. Null past the last.
const faiss::InvertedLists* stacked_lists(const std::vector<const faiss::InvertedLists*>* parts, size_t number) {
    return number < parts->size() ? (*parts)[number] : nullptr;
}

// Makes room in our own lists, so that filling them piecemeal wastes none.
void reserve_more(faiss::InvertedLists* lists, const idx_t* counts) {
    dynamic_cast<faiss_rslm::BlockedInvertedLists&>(*lists).reserve_more(counts);
}

void check_vectors(idx_t n, idx_t d, const float* x) {
    faiss_rslm::check_rows(n, d, x);
}

// For the FILE of a faiss.FileIOReader.
long tell(FILE* file) {
    return ftell(file);
}

int seek(FILE* file, long position) {
    return fseek(file, position, SEEK_SET);
}

const char* kernels_name() {
    return rslm::active_kernels().name;
}

int max_threads() {
    return omp_get_max_threads();
}
%}
