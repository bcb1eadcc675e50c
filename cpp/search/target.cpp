#include "search/target.h"

#include <stdexcept>
#include <string>

namespace rslm {

void Target::check(float wanted) const {
    if (!(wanted >= 0 && wanted <= 1)) {
        throw std::invalid_argument("target_recall is a share from 0 to 1, as in 0.95; not " +
                                    std::to_string(wanted));
    }
    if (wanted > 0 && !calibration)
        throw std::invalid_argument(
            "target_recall needs a calibration, and this index has none: call faiss_rslm.tune");
}

float Target::resolve(Settings& index, Settings call, float asked) const {
    if (!std::isnan(asked)) check(asked);
    if (asked > 0) index = tuned;
    const float wanted = !std::isnan(asked) ? asked : index == tuned ? recall : 0;
    if (call.nprobe > (wanted > 0 ? 1 : 0)) index.nprobe = call.nprobe;
    if (!std::isnan(call.probe_margin)) index.probe_margin = call.probe_margin;
    if (call.k_factor != 0) index.k_factor = call.k_factor;
    return index == tuned ? wanted : 0;
}

}  // namespace rslm
