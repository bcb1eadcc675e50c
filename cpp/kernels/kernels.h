// Everything that is compiled once for each SIMD level, as a table of functions.
//
// Vectors are `padded(d)` floats long unless said otherwise. A function marked *exact* returns the same
// bits on every level, which is what makes codes independent of the CPU.
#pragma once

#include <cstddef>
#include <cstdint>

#include "format/bands.h"
#include "format/format.h"
#include "format/rotation.h"

namespace rslm {

/// Vectors in a block.
constexpr size_t kBlock = 32;
/// Queries that one scan serves.
constexpr size_t kMaxScanQueries = 4;

/// How far ahead of a scan its bytes are asked for. Memory needs that much on its way to reach full speed.
constexpr size_t kLeadBytes = 8192;

/// Kernels::score_rows may read this many bytes past the end of a row.
constexpr size_t kRowOverread = 16;

/// What a block holds for each vector, and so which loop scans it.
enum class Payload {
    kGroups,   ///< nibbles that stand for 2 or 4 coordinates, or those of a B code
    kScalars,  ///< nibbles that stand for one coordinate
    kBytes,    ///< a byte a coordinate, offset by 128: the centroids
    kLevels,   ///< a nibble a coordinate, on 16 even levels: the centroids again, for one query
    kSums,     ///< the sum of its entries in one query's table, already worked out
};

/// A block interleaves 32 vectors, `unit` bytes at a time, and ends in their scales:
///
///     unit 0 of v0 .. v31 | unit 1 of v0 .. v31 | ... | local x 32 | global x 32 | penalty x 32
///
/// 3-bit codes keep four words of nibbles in three: the fourth lies in the top bits of the others.
struct BlockLayout {
    Payload payload;
    size_t unit;     ///< 4 or 1, as the SIMD level prefers
    size_t units;    ///< for each vector
    size_t triples;  ///< leading runs of three words that stand for four
    size_t head;     ///< as in Format
    const int8_t* codebook;
    size_t local_at;
    size_t global_at;   ///< 0 if absent
    size_t penalty_at;  ///< 0 if absent
    size_t bytes;
};

/// A query, rounded to bytes. For a code whose entries sum to `n`, the inner product of the query with the
/// codebook values is `step * n + bias`, give or take `margin`.
struct QueryTable {
    /// As an L2 distance counts the inner product.
    void count_twice() {
        step *= 2;
        bias *= 2;
        margin *= 2;
    }

    int8_t* entries;
    float step;
    float bias;
    float margin;
    bool light;  ///< the entries of any eight nibbles of a word add up within a byte
};

/// The vectors that may still be among the best, with bounds on their scores. Higher scores are better.
struct Candidates {
    /// A scan stops once `size` passes `limit`, and may write this far beyond it.
    static constexpr size_t kOverrun = 2 * kBlock + 16;

    float* upper;
    float* lower;
    uint32_t* offset;  ///< in the list
    uint32_t* probe;   ///< which of the query's lists
    size_t size;
    size_t limit;
    float threshold;  ///< a vector whose upper bound is below this is out
};

/// What a list adds to one query's scores. With `a` and `r` for the anchor and residual weights of a code,
///
///     score = base + (a - 1) * slope + r * (table's inner product) - penalty,   give or take `slack`.
struct ListTerms {
    float base;
    float slope;
    float slack;
};

/// One query's part in the scan of one list.
struct QueryScan {
    const QueryTable* table;
    Candidates* out;
    ListTerms terms;
    uint32_t probe;
};

/// Consecutive blocks of one list.
struct BlockRun {
    const BlockLayout* layout;
    const uint8_t* blocks;
    size_t size;          ///< vectors
    size_t first_offset;  ///< of the first vector in its list
    const uint8_t* next;  ///< what will be scanned afterwards; null if this run is in cache: no prefetching
    /// For each block of the list, a bit for each vector that may become a candidate. Null for all.
    const uint32_t* allowed = nullptr;
    size_t warmed = 0;  ///< the bytes of the run before, if this one was its `next`
};

/// One of many short lists, which one query scans without a break.
struct QueuedList {
    ListTerms terms;
    uint32_t probe;
};

struct QueuedBlock {
    const uint8_t* block;
    uint32_t first_offset;
    uint32_t list;  ///< among the queued ones
    uint32_t
        held;  ///< a bit for each vector that lies before the end of the list, and may become a candidate
};

/// Some queued blocks, and what their scan finds.
struct Stretch {
    const QueuedList* lists;
    const QueuedBlock* blocks;
    size_t count;
    /// 32 values for each block, and for one more. Those past the end of a list mean nothing.
    float* upper;
    float* weight;     ///< `r`, as in ListTerms
    uint32_t* passed;  ///< for each block: a bit for each vector whose upper bound reaches a threshold
    void* scratch;     ///< `padded(32 * count)` words
};

/// Vectors that share one pass over a matrix.
constexpr size_t kMatrixBatch = 4;

/// How a level wants a matrix laid out.
struct MatrixShape {
    size_t rows;     ///< in a run
    size_t columns;  ///< in a step
};

/// Runs of rows, one after another. A run holds, for each `s` below `steps` and each of its rows, the entries
/// of the columns `s`, `steps + s`, and so on.
struct ByteMatrix {
    const int8_t* entries;
    const int32_t* row_sums;
    size_t rows, columns, steps;
    float largest_digit;  ///< no sum overflows if a vector is rounded to integers up to this
};

/// A query in the form that Kernels::dot_bytes takes.
struct QueryDigits {
    int8_t* digits;  ///< `3 * (d + 192)` bytes
    float step, bias;
};

/// A query in the form that Kernels::score_rows takes.
struct RowQuery {
    const float* rotated;  ///< under L2, less the mean that R codes are relative to
    float base;            ///< otherwise, its product with that mean
    bool l2;
};

struct OffsetTerms {
    float squared;  ///< |q - c|^2
    float cross;    ///< <q - c, c>
};

struct Kernels {
    const char* name;
    size_t nibble_unit;  ///< BlockLayout::unit for nibbles
    MatrixShape matrix_shape;

    /// Exact. `x` is `d` floats. Writes the padding of `out`.
    void (*rotate)(const Rotation&, const float* x, float* out, float* scratch);
    /// Exact. Destroys `z`; `out` is `d` floats.
    void (*unrotate)(const Rotation&, float* z, float* out, float* scratch);

    /// Exact. These read, and the last writes, `d` rounded up to 16 floats.
    float (*inner)(size_t d, const float* a, const float* b);
    OffsetTerms (*offset_terms)(size_t d, const float* q, const float* c);
    float (*peak)(size_t d, const float* a);
    void (*combine)(size_t d, float wa, const float* a, float wb, const float* b, float* out);

    /// Exact. The nearest codebook entries to `gain * z`, in grid units.
    void (*quantize)(const Format&, const float* z, float gain, uint32_t* nibbles);
    /// Exact. With `u` for the codebook entries in grid units: `out = wb * base + wu * u`.
    void (*decode)(const Format&, Nibbles nibbles, float wb, const float* base, float wu, float* out);
    /// `<q, u>`
    float (*dot)(const Format&, Nibbles nibbles, const float* q);
    /// `|q - wb * base - wu * u|^2`
    float (*distance)(const Format&, Nibbles nibbles, const float* q, float wb, const float* base, float wu);

    /// Exact. Rounds `x` to 24 bits, and writes whole runs of rows. `digits` takes `2 * padded(columns) + 64`
    /// values.
    void (*multiply)(const ByteMatrix&, const float* x, float* out, int32_t* digits);
    /// Exact. The same to 23 bits, which is quicker.
    void (*multiply_query)(const ByteMatrix&, const float* x, float* out, int32_t* digits);
    /// Exact. The same to 16 bits, in half the time, for up to kMatrixBatch vectors.
    void (*multiply_roughly)(const ByteMatrix&, size_t count, const float* const* x, float* const* out,
                             int32_t* digits);
    /// Exact. The same to 6 bits, for one.
    void (*multiply_coarsely)(const ByteMatrix&, const float* x, float* out, int32_t* digits);
    /// Exact. The index of the nearest entry to each group of `gain * z`, a byte each, and up to 15 more.
    void (*quantize_band)(const Band&, const float* z, float gain, uint8_t* indices);
    /// Exact. The reverse, with the band's gain. Reads and writes up to 15 values too many.
    void (*band_values)(const Band&, const uint8_t* indices, float* u);
    /// Exact. For each of the band's nibbles, the products of `q` with its 16 values.
    void (*band_products)(const Band&, const float* q, float* products);
    /// Exact. For `count` B codes that are laid out alike, sets CodeView::dot to the sum of the products that
    /// the nibbles pick.
    void (*sum_products)(const Format&, const float* products, CodeView* codes, size_t count);
    /// The table of a B code, from the products of all its bands. One that is `final` has no margin, and the
    /// same entries on every level: its sums are taken for the scores.
    void (*round_products)(const Format&, const float* products, bool final, QueryTable& table);
    /// Rounds `q` to 20 bits or more.
    void (*query_digits)(size_t d, const float* q, QueryDigits& out);
    /// `<q, bytes - kByteMiddle>`. Reads no byte past `d`.
    float (*dot_bytes)(size_t d, const uint8_t* bytes, const QueryDigits& q);
    /// The inner products with R codes, or minus the squared distances. Prefetches them.
    void (*score_rows)(const Format&, const RowQuery&, const uint8_t* const* rows, size_t count,
                       float* scores);

    /// Bytes of QueryTable::entries for codes.
    size_t (*table_bytes)(const Format&);
    void (*code_table)(const Format&, const float* q, QueryTable& table);
    /// For Payload::kBytes, whose vectors are at most `longest` long. Takes `padded(d)` entries.
    void (*byte_table)(size_t d, const float* q, float longest, QueryTable& table);

    /// Takes nibbles apart as Screen describes, and joins them again. Both read and write up to 60 bytes too
    /// many, and `split` spoils its input.
    void (*split)(const Format&, uint32_t* nibbles, uint32_t* screen, uint32_t* rest);
    void (*join)(const Format&, const uint32_t* screen, const uint8_t* rest, uint32_t* nibbles);

    /// Interleaves the units of 32 rows into a block. Reads up to 63 bytes past the end of each, and
    /// prefetches as many rows at `next`.
    void (*interleave)(const BlockLayout&, const uint8_t* rows, size_t stride, const uint8_t* next,
                       uint8_t* block);
    /// Likewise, but writes Payload::kSums of 4-bit rows. Null on levels where that is no quicker.
    void (*sum_rows)(const Format&, const QueryTable&, const uint8_t* rows, size_t stride,
                     const uint8_t* next, uint8_t* block);
    /// Appends to each query's candidates, from vector `begin` on (a multiple of 32), until the run ends or
    /// one of them is over its limit. Returns the first vector not scanned.
    size_t (*scan)(const BlockRun&, size_t begin, const QueryScan* scans, size_t count);

    /// Bounds the scores of a stretch, and prefetches the blocks `lead` places further on. The queue must
    /// have `lead + 1` more. Returns how many passed.
    size_t (*bound)(const BlockLayout&, const Stretch&, size_t lead, const QueryTable&, float threshold);
    /// Then raises the threshold to a value that `k` lower bounds reach, and not very many more. Returns it.
    float (*narrow)(const Stretch&, const QueryTable&, size_t k, float threshold);
    /// Appends those that passed and still reach the threshold of `out`, until that is over its limit. They
    /// then count as passed no more. Returns whether it is within its limit.
    bool (*append)(const Stretch&, const QueryTable&, Candidates& out);

    /// Writes the positions of those of `n` padded scores that reach `floor`, and up to 16 more. Returns how
    /// many.
    size_t (*reaching)(const float* scores, size_t n, float floor, uint32_t* positions);
    /// A value that from `k` to about `k + spare` of `n` padded scores reach, or `known` if that is higher.
    float (*kth_floor)(float* scores, size_t n, size_t k, size_t spare, float known);
    /// Writes the positions of the best `k` of `n` padded scores, of some more, and up to 16 too many. NaN is
    /// never among them. Returns how many. The same on every level. `scratch` takes `padded(n) + 64` floats.
    size_t (*best_of)(const float* scores, size_t n, size_t k, uint32_t* positions, float* scratch);
    /// Drops the candidates whose upper bounds do not reach `floor`.
    void (*drop_below)(Candidates&, float floor);
    /// Raises the threshold to a value that from `k` to about `k + spare` lower bounds reach, and drops what
    /// falls below it. Needs `k` candidates or more.
    void (*tighten)(Candidates&, size_t k, size_t spare);
    /// The positions of `n` padded scores, none NaN: best first, equal ones in order.
    /// Quadratic in `n`, but free of branches. `order` takes `n` values.
    void (*rank)(const float* scores, size_t n, uint32_t* order);
};

/// The kernels of the best level that this CPU has, or of the one that FAISS_RSLM_SIMD names.
/// Throws std::runtime_error if that level is unknown or the CPU lacks it.
const Kernels& active_kernels();

/// Throws like active_kernels().
const Kernels& kernels_named(const char* name);

}  // namespace rslm
