// The shape and the bytes of one code. docs/codec.md is the specification.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>

#include "format/scales.h"

namespace rslm {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "codes are read as little-endian words");

constexpr int64_t kMaxDimension = 65536;
/// Of B codes, whose training takes time in proportion to its cube.
constexpr int64_t kMaxTrainedDimension = 4096;

/// Words of nibbles, `stride` bytes apart. Kernels may read them in pairs.
struct Nibbles {
    Nibbles() = default;
    Nibbles(const uint8_t* first, uint32_t apart, uint32_t bytes_apart = 1)
        : data(first), stride(apart), byte_stride(bytes_apart) {}
    Nibbles(const uint32_t* words) : Nibbles(reinterpret_cast<const uint8_t*>(words), 4) {}

    uint8_t byte(size_t i) const { return data[i / 4 * stride + i % 4 * byte_stride]; }

    const uint8_t* data;
    uint32_t stride;
    uint32_t byte_stride;  ///< within a word; other than 1 only for B codes
};

/// One stage of a code, ready for the kernels.
struct CodeView {
    Nibbles nibbles;
    Scales scales;
    float penalty = __builtin_nanf("");  ///< as in Model, where that is at hand
    float dot = __builtin_nanf("");      ///< likewise StageQuery::dot
};

/// Kernels work on *nibbles*: one codebook index for each group of coordinates, eight to a 32-bit word,
/// lowest first. Component `c` of group `g` is coordinate `c * groups + g`, so that a register of
/// consecutive groups needs no shuffle. A *row* is the stored form: indices, then scales.
struct Format {
    /// Throws std::invalid_argument for an unknown token, or a dimension that it does not cover.
    Format(int64_t dimension, const std::string& token);

    /// Clears the unspecified bits of `nibbles`.
    void pack(uint32_t* nibbles, Scales scales, uint8_t* row) const;
    /// The top bit of a 3-bit nibble, and nibbles past `groups`, are left unspecified.
    void unpack(const uint8_t* row, uint32_t* nibbles) const;
    /// Points into the row if kernels can read it as it is, and otherwise unpacks it into `buffer`.
    CodeView view(const uint8_t* row, uint32_t* buffer) const {
        if (banded || (bits != 3 && (words + 1) / 2 * 8 <= code_size)) return {{row, 4}, scales(row)};
        unpack(row, buffer);
        return {buffer, scales(row)};
    }

    Scales scales(const uint8_t* row) const {
        Scales scales;
        if (lite) {
            scales.local = reveal(row);
            if (global) scales.global = reveal(row + 8);
        } else {
            std::memcpy(&scales.local, row + index_bytes, 2);
            if (global) std::memcpy(&scales.global, row + index_bytes + 2, 2);
        }
        return scales;
    }

    size_t d;
    bool banded;  ///< a B code, whose Axes say what its nibbles stand for; it has 0 bits and 0 components
    bool lone = false;  ///< an R code: see codec/lone_code.h. Only the sizes and `bits` apply to it.
    int bits;
    bool lite;    ///< the scales hide in the top bits of the first nibbles
    bool global;  ///< there is a second scale

    size_t components;       ///< coordinates in a group: 4, 2 or 1
    size_t groups;           ///< nibbles in a code
    size_t words;            ///< 32-bit words that hold them
    size_t head;             ///< leading nibbles that use the 3-bit codebook
    size_t index_bytes;      ///< bytes of a row before its scales
    size_t code_size;        ///< bytes of a row
    const int8_t* codebook;  ///< [component][16], in units of 1 / tables::kGrid
    float expected_peak;     ///< of `d` standard normal values

private:
    void size_banded(const std::string& token);
    void size_lone(int bits_each);

    /// Collects the top bits of 16 nibbles.
    static uint16_t reveal(const uint8_t* bytes) {
        uint64_t x;
        std::memcpy(&x, bytes, sizeof x);
        x = x >> 3 & 0x1111111111111111;
        x = (x | x >> 3) & 0x0303030303030303;
        x = (x | x >> 6) & 0x000f000f000f000f;
        return uint16_t(x * 0x0001001001001000 >> 48);
    }
};

}  // namespace rslm
