#include "storage/flat_codes.h"

#include <algorithm>

namespace rslm {

FlatCodes::FlatCodes(const ListFormat& format, int descriptor, int64_t offset, int64_t count)
    : format_(&format),
      row_major_(true),
      size_(size_t(count)),
      file_(std::make_unique<Mapping>(descriptor)),
      mapped_rows_(file_->items(offset, count, format_->codec().code_size)) {
    check_list_size(size_);
}

void FlatCodes::reserve(size_t size) {
    if (!row_major_) return blocks_.reserve(*format_, size);
    const size_t code_size = format_->codec().code_size, capacity = rows_.size() / code_size;
    if (size > capacity) rows_.resize(grown_capacity(capacity, size) * code_size);
}

void FlatCodes::resize(size_t size) {
    reserve(size);
    if (!row_major_) blocks_.resize(*format_, size);
    if (size == 0) rows_ = {};
    if (size < size_) penalties_.clear();  // codes move only on the way to a smaller size
    size_ = size;
    versions_.touch(0);
}

void FlatCodes::write(size_t offset, size_t count, const uint8_t* from, Scratch& scratch,
                      const Penalties* known) {
    if (!row_major_) return blocks_.write(*format_, 0, offset, count, from, scratch, known);
    const size_t code_size = format_->codec().code_size;
    std::copy_n(from, count * code_size, rows_.data() + offset * code_size);
}

const uint8_t* FlatCodes::fetch(size_t offset, uint8_t* buffer, Scratch& scratch) const {
    if (row_major_) return row(0, offset);
    blocks_.read(*format_, offset, 1, buffer, scratch);
    return buffer;
}

void FlatCodes::prefetch(size_t offset) const {
    if (row_major_) return prefetch_bytes(row(0, offset), format_->codec().code_size);
    blocks_.prefetch(*format_, offset);
}

}  // namespace rslm
