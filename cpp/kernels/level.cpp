// Compiled once for each SIMD level, with that level's flags and RSLM_LEVEL set to its name.

#define RSLM_TEXT(x) #x
#define RSLM_QUOTE(x) RSLM_TEXT(x)
#define RSLM_JOIN(a, b) a##b
#define RSLM_KERNELS(level) RSLM_JOIN(kernels_, level)

// clang-format off
#include RSLM_QUOTE(kernels/simd/RSLM_LEVEL.h)
// clang-format on

#include "kernels/bands.h"
#include "kernels/byte_dots.h"
#include "kernels/hadamard.h"
#include "kernels/lone_rows.h"
#include "kernels/matrix.h"
#include "kernels/queue.h"
#include "kernels/rows.h"
#include "kernels/scan.h"
#include "kernels/select.h"
#include "kernels/split.h"

namespace rslm {

extern const Kernels RSLM_KERNELS(RSLM_LEVEL) = {RSLM_QUOTE(RSLM_LEVEL),
                                                 kNibbleUnit,
                                                 kMatrixShape,
                                                 rotate,
                                                 unrotate,
                                                 inner,
                                                 offset_terms,
                                                 peak,
                                                 combine,
                                                 quantize,
                                                 decode,
                                                 dot,
                                                 distance,
                                                 multiply,
                                                 multiply_query,
                                                 multiply_roughly,
                                                 multiply_coarsely,
                                                 quantize_band,
                                                 band_values,
                                                 band_products,
                                                 sum_products,
                                                 round_products,
                                                 query_digits,
                                                 dot_bytes,
                                                 score_rows,
                                                 table_bytes,
                                                 code_table,
                                                 byte_table,
                                                 split,
                                                 join,
                                                 interleave,
                                                 sum_rows,
                                                 scan,
                                                 bound,
                                                 narrow,
                                                 append,
                                                 reaching,
                                                 kth_floor,
                                                 best_of,
                                                 drop_below,
                                                 tighten,
                                                 rank};

}  // namespace rslm
