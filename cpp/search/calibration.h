// How hard a search must try for a recall. The tuner measures it, and an index keeps it.
#pragma once

#include <cstddef>
#include <vector>

namespace rslm {

struct Effort {
    float margin;    ///< see QueryState::plan_lists
    float k_factor;  ///< as in Request
    float walk;      ///< Request::walk_width over `k`
    float lists;     ///< about how many a query then scans
};

/// Curves of effort against recall, each for one number of neighbours. Between them, and somewhat beyond, the
/// logarithms of the effort are taken as linear in those of that number and of the share that is missed.
///
/// A *plain* curve is for a search of all ids, and its number is `k`. A *filtered* curve is for one that
/// follows no copies and finds 10 of the ids that pass a filter. Its number is 10 over the share that passes:
/// the results are spread as widely as so many neighbours would be.
///
/// Immutable.
class Calibration {
public:
    /// Of a point: 0 for plain or 1 for filtered, the number, the recall, and the four of an Effort.
    static constexpr size_t kColumns = 7;
    static constexpr size_t kFilteredK = 10;

    /// The points are sorted by their first three values, and some are plain. `usual_distance` is as in
    /// QueryState::plan_lists. Throws std::invalid_argument.
    Calibration(size_t count, const float* points, float usual_distance);

    Effort plain(float k, float recall) const { return on(curves_[0], k, recall); }
    Effort filtered(float spread, float recall) const {
        return on(curves_[!curves_[1].empty()], spread, recall);
    }
    /// Whether `k` is above that of every plain curve.
    bool is_beyond(float k) const;

    const std::vector<float> points;
    const float usual_distance;

private:
    struct Point {
        float at;
        float effort[4];
    };
    struct Curve {
        float at;
        std::vector<Point> points;
    };

    static Point on(const Curve& curve, float at);
    static Effort on(const std::vector<Curve>& curves, float number, float recall);

    std::vector<Curve> curves_[2];
};

}  // namespace rslm
