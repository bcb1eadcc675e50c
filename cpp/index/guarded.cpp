#include "index/guarded.h"

namespace faiss_rslm {

rslm::Target Guarded::target() const {
    const rslm::Gate::Reading reading(gate);
    return target_;
}

void Guarded::set_target(rslm::Target target) {
    const auto turn = turn_at(gate);
    reporting([&] { target.check(target.recall); });
    const rslm::Gate::Closed closed(gate);
    std::swap(target_, target);
}

float Guarded::target_recall() const {
    return target().recall;
}

void Guarded::set_target_recall(float recall) {
    const auto turn = turn_at(gate);
    set_target({recall, target_.calibration, target_.tuned});
}

std::vector<uint8_t> Guarded::calibration() const {
    const auto held = target().calibration;
    if (!held) return {};
    const auto* first = reinterpret_cast<const uint8_t*>(held->points.data());
    return {first, first + held->points.size() * sizeof(float)};
}

void Guarded::calibrate(size_t count, const float* points, float usual, const rslm::Settings& tuned,
                        float recall) {
    if (count == 0) return set_target({});
    if (tuned.nprobe < 1 || !(tuned.probe_margin >= 0) || !(tuned.k_factor >= 1 && tuned.k_factor < INFINITY))
        fail("the tuned nprobe, probe_margin or k_factor is out of range");
    set_target({recall,
                reporting([&] { return std::make_shared<const rslm::Calibration>(count, points, usual); }),
                tuned});
}

}  // namespace faiss_rslm
