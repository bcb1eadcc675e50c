// What both kinds of index have beside their codes: a gate, and a recall target.
#pragma once

#include "index/searching.h"

namespace faiss_rslm {

/// Not a base class, as those have Faiss's layout.
class Guarded {
public:
    /// Keeps other threads' changes out until `end_turn`, on this thread, so that several calls see one
    /// moment.
    void begin_turn() const { turn_at(gate).release(); }
    void end_turn() const { gate.unlock(); }

    /// 0 for none.
    float target_recall() const;
    void set_target_recall(float recall);
    /// The points of the rslm::Calibration, as bytes; none if there is none. The rest need one.
    std::vector<uint8_t> calibration() const;
    float usual_distance() const { return target().calibration->usual_distance; }
    rslm::Settings tuned_settings() const { return target().tuned; }
    /// No points leave the index as if it had never been tuned.
    void calibrate(size_t count, const float* points, float usual_distance, const rslm::Settings& tuned,
                   float recall);

    /// For whoever is reading, or has the turn.
    const rslm::Target& held_target() const { return target_; }
    void set_target(rslm::Target target);

    mutable rslm::Gate gate;

private:
    rslm::Target target() const;

    rslm::Target target_;
};

}  // namespace faiss_rslm
