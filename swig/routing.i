// What Python sees of the tree quantizer, of training, and of many lists at once.

%{
#include "index/index_tree.h"
#include "index/list_section.h"
#include "index/training_threads.h"
%}

namespace faiss_rslm {

class IndexTree : public faiss::Index {
public:
    IndexTree(idx_t d, faiss::MetricType metric);
    %rename(_breadth) breadth;
    %rename(_set_breadth) set_breadth;
    %rename(_parent_count) parent_count;
    %rename(_get_tree) get_tree;
    %rename(_set_tree) set_tree;
    %rename(_check_unchanged) check_unchanged;
    void check_unchanged() const;
    float breadth() const;
    void set_breadth(float breadth);
    idx_t parent_count() const;
    void get_tree(float* centroids, float* parents, idx_t* parent_of) const;
    void set_tree(idx_t n, const float* centroids, idx_t count, const float* parents, const idx_t* parent_of);
};

class TrainingProgress {
public:
    void start();
    void stop();
    double share() const;
};

void get_list_sizes(const faiss::InvertedLists& lists, idx_t* sizes);
void pack_lists(const faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes, uint8_t* bytes);
void unpack_lists(faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes, const uint8_t* bytes);
bool copy_lists(const faiss::InvertedLists& source, faiss::InvertedLists& target);

}  // namespace faiss_rslm

%inline %{
faiss_rslm::IndexTree* as_tree(faiss::Index* index) {
    return dynamic_cast<faiss_rslm::IndexTree*>(index);
}
%}
