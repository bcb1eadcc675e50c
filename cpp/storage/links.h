// For each vector, the places of some near vectors in other lists.
#pragma once

#include <memory>
#include <vector>

#include "format/buffer.h"
#include "storage/mapping.h"

namespace rslm {

constexpr size_t kMaxLinks = 64;

/// A link is 32 bits: a list, in as few high bits as `nlist` takes, and an offset.
///
/// Links are hints. One may name another vector than it was made for, or a place past the end of its list or
/// of all lists, so whoever follows it checks it first.
class Links {
public:
    /// Fills the end of a vector's links.
    static constexpr uint32_t kNone = UINT32_MAX;

    Links(size_t nlist, size_t links_each);
    /// Read-only: those of lists of these sizes, one after another from byte `offset` of a file.
    Links(size_t nlist, size_t links_each, int descriptor, int64_t offset, const int64_t* sizes);

    /// kNone if the offset is too large for a link.
    uint32_t link_to(size_t list, size_t offset) const {
        return offset < offset_mask_ ? uint32_t(list << offset_bits_ | offset) : kNone;
    }
    size_t list_of(uint32_t link) const { return link >> offset_bits_; }
    size_t offset_of(uint32_t link) const { return link & offset_mask_; }

    /// The vectors of a list that have links.
    size_t size(size_t list) const { return spans_[list].size; }
    bool holds(uint32_t link) const {
        return list_of(link) < spans_.size() && offset_of(link) < size(list_of(link));
    }
    /// `count` links, best first.
    const uint32_t* of(size_t list, size_t offset) const { return spans_[list].links + offset * count; }
    bool mapped() const { return file_ != nullptr; }

    /// The rest is for links that are not mapped. New vectors have no links.
    void resize(size_t list, size_t size, Arena* arena = nullptr);
    /// What that takes of an arena.
    size_t bytes_to_resize(size_t list, size_t size) const;
    uint32_t* writable(size_t list, size_t offset) { return &owned_[list][offset * count]; }
    /// Unless the vector has that link, puts it at `rank` or before. The last may fall out.
    void insert(size_t list, size_t offset, uint32_t link, size_t rank);
    /// Has the vectors that this one links to, and that link back, link to `to` in its place, which may be
    /// kNone.
    void redirect(size_t list, size_t offset, uint32_t to);
    /// The last vector of the list takes the place of the one at `offset`.
    void take_out(size_t list, size_t offset);

    const size_t count;

private:
    struct Span {
        const uint32_t* links = nullptr;
        size_t size = 0;
    };

    size_t capacity_for(size_t list, size_t size) const;

    const int offset_bits_;
    const uint32_t offset_mask_;
    std::vector<Span> spans_;
    std::vector<Buffer<uint32_t>> owned_;
    std::unique_ptr<Mapping> file_;
};

}  // namespace rslm
