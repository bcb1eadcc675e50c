// The codes of a flat index: one list, numbered by position.
#pragma once

#include "storage/lists.h"
#include "storage/mapping.h"

namespace rslm {

/// Keeps blocks, which scan fastest; rows, which are fetched fastest one at a time; or a mapped file's rows.
/// The format must outlive it.
class FlatCodes final : public Lists {
public:
    FlatCodes(const ListFormat& format, bool row_major) : format_(&format), row_major_(row_major) {}
    /// Read-only.
    FlatCodes(const ListFormat& format, int descriptor, int64_t offset, int64_t count);

    bool row_major() const { return row_major_; }
    bool mapped() const { return file_ != nullptr; }

    void reserve(size_t size);
    /// New codes are unspecified. Never throws on the way down.
    void resize(size_t size);
    /// `known` is as in BlockedCodes::write.
    void write(size_t offset, size_t count, const uint8_t* rows, Scratch& scratch,
               const Penalties* known = nullptr);
    /// One row: where it lies, or else unpacked into `buffer`.
    const uint8_t* fetch(size_t offset, uint8_t* buffer, Scratch& scratch) const;
    void prefetch(size_t offset) const;

    size_t size(size_t = 0) const override { return size_; }
    int64_t id(size_t, size_t offset) const override { return int64_t(offset); }
    const BlockedCodes* blocked(size_t) const override { return row_major_ ? nullptr : &blocks_; }
    const uint8_t* rows(size_t) const override { return file_ ? mapped_rows_ : rows_.data(); }
    const uint8_t* row(size_t, size_t offset) const override {
        return rows(0) + offset * format_->codec().code_size;
    }
    const uint8_t* resident_rows(size_t) const override { return rows(0); }
    const PenaltyCache* penalties(size_t) const override { return &penalties_; }
    const Versions* versions() const override { return &versions_; }

private:
    const ListFormat* format_;
    bool row_major_;
    size_t size_ = 0;
    BlockedCodes blocks_;
    Buffer<uint8_t> rows_;
    std::unique_ptr<Mapping> file_;
    const uint8_t* mapped_rows_ = nullptr;
    PenaltyCache penalties_;
    Versions versions_{1};
};

}  // namespace rslm
