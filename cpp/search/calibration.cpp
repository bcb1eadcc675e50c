#include "search/calibration.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace rslm {
namespace {

// Beyond the best recall that was measured, each part of the effort grows by this power of what is to be
// missed less, and beyond the largest number the margin and the lists grow by these powers of it.
constexpr float kGrowthWithRecall[4] = {0.3f, 0.3f, 0.3f, 0.6f};
constexpr float kGrowthWithNumber[4] = {0.15f, 0, 0, 0.75f};

float position_of(float recall) {
    return -std::log(std::max(1 - recall, 1e-4f));
}

// A walk may have a width of 0.
constexpr float kOffsets[4] = {0, 0, 1, 0};

template <class Items>
auto first_from(const Items& items, float at) {
    return std::find_if(items.begin(), items.end(), [&](const auto& item) { return item.at >= at; });
}

}  // namespace

Calibration::Calibration(size_t count, const float* first, float usual)
    : points(first, first + count * kColumns), usual_distance(usual) {
    bool sound = usual >= 0 && usual < INFINITY;
    for (const float* row = first; row < first + count * kColumns; row += kColumns) {
        sound &= (row[0] == 0 || row[0] == 1) && row[1] >= 1 && row[2] >= 0 && row[2] <= 1 && row[3] > 0 &&
                 row[4] >= 1 && row[5] >= 0 && row[6] > 0 && *std::max_element(row, row + kColumns) < 1e15f;
        std::vector<Curve>& curves = curves_[row[0] == 1];
        const float number = std::log(row[1]);
        sound &= curves.empty() || number >= curves.back().at;
        if (curves.empty() || number != curves.back().at) curves.push_back({number, {}});
        std::vector<Point>& curve = curves.back().points;
        Point point{position_of(row[2]), {}};
        for (size_t i = 0; i < 4; i++) point.effort[i] = std::log(row[3 + i] + kOffsets[i]);
        sound &= curve.empty() || point.at >= curve.back().at;
        curve.push_back(point);
    }
    if (!sound || curves_[0].empty())
        throw std::invalid_argument("the calibration is out of range, or out of order");
}

bool Calibration::is_beyond(float k) const {
    return std::log(k) > curves_[0].back().at;
}

Calibration::Point Calibration::on(const Curve& curve, float at) {
    const auto above = first_from(curve.points, at);
    if (above == curve.points.begin()) return *above;
    Point point = above[-1];
    for (size_t i = 0; i < 4; i++) {
        const float slope = above == curve.points.end()
                                ? kGrowthWithRecall[i]
                                : (above->effort[i] - point.effort[i]) / (above->at - point.at);
        point.effort[i] += slope * (at - point.at);
    }
    return point;
}

Effort Calibration::on(const std::vector<Curve>& curves, float number, float recall) {
    const float at = std::log(number), position = position_of(recall);
    const auto above = first_from(curves, at);
    const bool on_curve = above != curves.end() && (above == curves.begin() || above->at == at);
    Point point = on(on_curve ? *above : above[-1], position);
    const Point other = on_curve || above == curves.end() ? point : on(*above, position);
    for (size_t i = 0; i < 4 && !on_curve; i++) {
        const float slope = above == curves.end()
                                ? kGrowthWithNumber[i]
                                : (other.effort[i] - point.effort[i]) / (above->at - above[-1].at);
        point.effort[i] += slope * (at - above[-1].at);
    }
    const float* logs = point.effort;
    return {std::exp(logs[0]), std::max(1.0f, std::exp(logs[1])),
            std::max(0.0f, std::exp(logs[2]) - kOffsets[2]), std::exp(logs[3])};
}

}  // namespace rslm
