#include "format/format.h"

#include <algorithm>
#include <cstring>
#include <iterator>
#include <stdexcept>

#include "format/buffer.h"
#include "format/tables.h"

namespace rslm {
namespace {

constexpr size_t kMinLiteDimension = 64;

// Interpolated in a table and not computed, as libm differs between machines and codes must not.
float interpolate_peak(size_t d) {
    const int* knots = tables::kPeakKnots;
    const size_t i = std::lower_bound(knots + 1, std::end(tables::kPeakKnots), int(d)) - knots;
    const double share = double(int(d) - knots[i - 1]) / (knots[i] - knots[i - 1]);
    return float(tables::kPeaks[i - 1] + share * (tables::kPeaks[i] - tables::kPeaks[i - 1]));
}

// Eight 3-bit fields, back to back <-> eight nibbles.
uint32_t spread_triplets(uint32_t x) {
    x = (x & 0x00000fff) | (x & 0x00fff000) << 4;
    x = (x & 0x003f003f) | (x & 0x0fc00fc0) << 2;
    return (x & 0x07070707) | (x & 0x38383838) << 1;
}

uint32_t squeeze_triplets(uint32_t x) {
    x = (x & 0x07070707) | (x & 0x70707070) >> 1;
    x = (x & 0x003f003f) | (x & 0x3f003f00) >> 2;
    return (x & 0x00000fff) | (x & 0x0fff0000) >> 4;
}

// Bit i of a scale goes in the top bit of nibble i, over eight bytes.
void hide(uint16_t scale, uint8_t* bytes) {
    for (int i = 0; i < 8; i++, scale >>= 2) bytes[i] |= (scale & 1) << 3 | (scale & 2) << 6;
}

}  // namespace

Format::Format(int64_t dimension, const std::string& token) {
    banded = token.size() > 5 && token.compare(0, 4, "Rslm") == 0 && token[4] != '0' && token.back() == 'B' &&
             token.find_first_not_of("0123456789", 4) == token.size() - 1;
    if (banded) {
        if (dimension < 1 || dimension > kMaxTrainedDimension)
            throw std::invalid_argument(token + " needs d from 1 to 4096, not " + std::to_string(dimension));
        d = size_t(dimension);
        size_banded(token);
        return;
    }
    if ((token == "RslmR8" || token == "RslmR10") && dimension >= 1 && dimension <= kMaxDimension) {
        d = size_t(dimension);
        size_lone(token == "RslmR8" ? 8 : 10);
        return;
    }
    bits = token.size() > 4 && token.compare(0, 4, "Rslm") == 0 ? token[4] - '0' : 0;
    const std::string suffix = bits >= 1 && bits <= 4 ? token.substr(5) : "?";
    lite = bits == 4 && (suffix == "Lite" || suffix == "LiteG");
    global = suffix == "G" || suffix == "LiteG";
    if (!lite && !suffix.empty() && suffix != "G") {
        throw std::invalid_argument("unknown codec '" + token +
                                    "': use Rslm1, Rslm2, Rslm3, Rslm4, Rslm4Lite, Rslm1G, Rslm2G, Rslm3G, "
                                    "Rslm4G or Rslm4LiteG, a size in bytes as in Rslm48B, "
                                    "or two stages as in Rslm1G+2G or Rslm36B+R8; only the codec of an IVF "
                                    "index can end in _spill or "
                                    "_links");
    }
    if (dimension < 1 || dimension > kMaxDimension) {
        throw std::invalid_argument("d must be from 1 to 65536, not " + std::to_string(dimension));
    }
    d = size_t(dimension);
    if (lite && d < kMinLiteDimension) {
        throw std::invalid_argument(token + " needs d of at least 64, not " + std::to_string(d));
    }

    const size_t scale_bytes = global ? 4 : 2;
    const int8_t* codebooks[] = {tables::kCodebook1, tables::kCodebook2, tables::kCodebook3,
                                 tables::kCodebook4};
    codebook = codebooks[bits - 1];
    components = bits <= 2 ? 4 / bits : 1;
    groups = ceil_div(d, components);
    words = ceil_div(groups, 8);
    head = lite ? 8 * scale_bytes : 0;
    index_bytes = ceil_div(groups * (bits == 3 ? 3 : 4), 8);
    code_size = index_bytes + (lite ? 0 : scale_bytes);
    expected_peak = interpolate_peak(d);
}

void Format::size_banded(const std::string& token) {
    code_size = token.size() > 12 ? 0 : std::stoul(token.substr(4));
    if (code_size < 5 || code_size > d + 4) {
        throw std::invalid_argument(token + " is out of range: at d=" + std::to_string(d) +
                                    " a B code has from 5 to " + std::to_string(d + 4) + " bytes");
    }
    bits = 0;
    lite = false;
    global = true;
    index_bytes = code_size - 4;
    groups = 2 * index_bytes;
    words = ceil_div(groups, 8);
    components = head = 0;
    codebook = nullptr;
    expected_peak = 0;
}

void Format::size_lone(int bits_each) {
    lone = true;
    bits = bits_each;
    lite = global = false;
    components = groups = words = head = 0;
    index_bytes = d + (bits == 10 ? 16 * ceil_div(d, 64) : 0);
    code_size = index_bytes + sizeof(float);
    codebook = nullptr;
    expected_peak = 0;
}

void Format::pack(uint32_t* nibbles, Scales scales, uint8_t* row) const {
    if (groups % 8 != 0) nibbles[words - 1] &= (1u << groups % 8 * 4) - 1;
    for (size_t w = 0; w < head / 8; w++) nibbles[w] &= 0x77777777;
    if (bits == 3) {
        for (size_t w = 0; w < words; w++) {
            const uint32_t x = squeeze_triplets(nibbles[w]);
            for (size_t i = 0; i < 3 && 3 * w + i < index_bytes; i++) row[3 * w + i] = uint8_t(x >> 8 * i);
        }
    } else {
        std::memcpy(row, nibbles, index_bytes);
    }
    if (lite) {
        hide(scales.local, row);
        if (global) hide(scales.global, row + 8);
    } else {
        std::memcpy(row + index_bytes, &scales.local, 2);
        if (global) std::memcpy(row + index_bytes + 2, &scales.global, 2);
    }
}

void Format::unpack(const uint8_t* row, uint32_t* nibbles) const {
    if (bits != 3) {
        std::memcpy(nibbles, row, index_bytes);
        return;
    }
    // Two loops, so that the second is vectorized. The last word reads up to two bytes of the scales.
    const size_t last = words - 1;
    for (size_t w = 0; w < last; w++, row += 3) std::memcpy(nibbles + w, row, 4);
    nibbles[last] = row[0] | row[1] << 8 | row[2] << 16;
    for (size_t w = 0; w <= last; w++) nibbles[w] = spread_triplets(nibbles[w]);
}

}  // namespace rslm
