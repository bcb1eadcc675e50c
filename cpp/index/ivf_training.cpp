// IndexIVFRslm: training the quantizer.
#include "index/index_ivf_rslm.h"

namespace faiss_rslm {

void IndexIVFRslm::train(idx_t n, const float* x) {
    check_rows(n, d, x);
    if (!quantizer) fail("an IVF index needs a quantizer");
    if (!by_residual) fail("an Rslm index always codes residuals: by_residual must stay true");
    if (ntotal > 0 && is_trained) return;  // stored codes depend on the centroids and their scales
    const bool ready = quantizer->is_trained && size_t(quantizer->ntotal) == nlist;
    if (!ready && quantizer_trains_alone != 1 && size_t(n) < nlist) {
        fail("training " + std::to_string(nlist) + " lists needs at least as many vectors, not " +
             std::to_string(n));
    }
    // Faiss asks for the centroids inside an OpenMP region, where a quantizer that has none to give would
    // abort.
    if (!ready) train_q1(size_t(n), x, verbose, metric_type);
    quantizer_centroids();
    IndexIVF::train(n, x);
}

}  // namespace faiss_rslm
