// The classes of the faiss module that ours derive from or take. Only their names matter here: SWIG modules
// share one table of types, so Faiss's own wrappers serve every inherited method.

namespace faiss {

struct Index {};
struct Level1Quantizer {};
struct IndexIVFInterface : Level1Quantizer {};
struct IndexIVF : Index, IndexIVFInterface {};
struct IndexIVFStats {};
struct IDSelector {};
struct InvertedLists {};
struct InvertedListScanner {};
struct SearchParameters {};
struct SearchParametersIVF : SearchParameters {};
struct VectorTransform {};
enum MetricType {};

}  // namespace faiss
