#include "storage/list_format.h"

#include <algorithm>

namespace rslm {
namespace {

bool has_no_anchor(const Model& model) {
    const float* centroid = model.centroid(0);
    return model.nlist == 1 &&
           std::all_of(centroid, centroid + model.codec().d, [](float x) { return x == 0; });
}

}  // namespace

ListFormat::ListFormat(const Model& of, bool first_stage_only)
    : model(of),
      row_size(first_stage_only ? codec().first().code_size : codec().code_size),
      second_size(row_size - codec().first().code_size),
      second_stride(second_size + (second_size > 0 && model.expands(2) ? sizeof(float) : 0)),
      layout(code_layout(codec().first(), codec().kernels, model.l2)),
      screen(Screen::suits(codec().first(), has_no_anchor(model))
                 ? std::make_unique<Screen>(codec(), model.l2)
                 : nullptr) {}

Penalties ListFormat::penalties(const uint8_t* row, size_t list, Scratch& scratch) const {
    const Format& first = codec().first();
    const bool keeps_whole = second_stride > second_size;
    Penalties both{0, 0};
    if (keeps_whole) {
        both = model.decoded_penalties(first.view(row, scratch.nibbles.data()), row + first.code_size, list,
                                       scratch);
    }
    if (model.l2 && !(keeps_whole && first.banded)) model.penalties(row, 0, 1, list, &both.first, scratch);
    return both;
}

}  // namespace rslm
