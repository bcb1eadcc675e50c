// Written by tools/make_tables.py. These values are part of the file format and never change.
// clang-format off
#pragma once

#include <cstdint>

namespace rslm::tables {

// [component][nibble], for B codes
inline constexpr int8_t kTriples[48] = {
    -72, -61, -51, -45, -17, -16, -10, -8, 3, 17, 18, 20, 32, 62, 65, 66, 12, -4, -50, 69, 11, -21,
    -64, 44, 52, -11, -14, -71, 66, 4, -47, 23, -30, 53, -13, 7, 10, -71, 37, -58, 60, -10, 70, -36,
    -11, -53, 18, 27};

// [component][nibble], for B codes
inline constexpr int8_t kOctets[128] = {
    82, 0, 0, 0, 0, 0, 0, 0, -82, 0, 0, 0, 0, 0, 0, 0, 0, 82, 0, 0, 0, 0, 0, 0, 0, -82, 0, 0, 0, 0,
    0, 0, 0, 0, 82, 0, 0, 0, 0, 0, 0, 0, -82, 0, 0, 0, 0, 0, 0, 0, 0, 82, 0, 0, 0, 0, 0, 0, 0, -82,
    0, 0, 0, 0, 0, 0, 0, 0, 82, 0, 0, 0, 0, 0, 0, 0, -82, 0, 0, 0, 0, 0, 0, 0, 0, 82, 0, 0, 0, 0, 0,
    0, 0, -82, 0, 0, 0, 0, 0, 0, 0, 0, 82, 0, 0, 0, 0, 0, 0, 0, -82, 0, 0, 0, 0, 0, 0, 0, 0, 82, 0,
    0, 0, 0, 0, 0, 0, -82};

}  // namespace rslm::tables
