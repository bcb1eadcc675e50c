#include "storage/links.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {

Links::Links(size_t nlist, size_t links_each)
    : count(links_each),
      offset_bits_(__builtin_clz(uint32_t(nlist - 1) | 1)),
      offset_mask_((uint32_t{1} << offset_bits_) - 1),
      spans_(nlist),
      owned_(nlist) {}

Links::Links(size_t nlist, size_t links_each, int descriptor, int64_t offset, const int64_t* sizes)
    : Links(nlist, links_each) {
    if (offset % sizeof(uint32_t) != 0)
        throw std::invalid_argument("mapped links must be aligned to 4 bytes");
    file_ = std::make_unique<Mapping>(descriptor);
    owned_ = std::vector<Buffer<uint32_t>>();
    const size_t bytes = count * sizeof(uint32_t);
    for (size_t list = 0; list < nlist; offset += sizes[list++] * int64_t(bytes))
        spans_[list] = {reinterpret_cast<const uint32_t*>(file_->items(offset, sizes[list], bytes)),
                        size_t(sizes[list])};
}

size_t Links::capacity_for(size_t list, size_t size) const {
    const size_t capacity = owned_[list].size() / count;
    return size <= capacity ? 0 : std::max(size, capacity + capacity / 16 + 1);
}

size_t Links::bytes_to_resize(size_t list, size_t size) const {
    return Arena::footprint(capacity_for(list, size) * count * sizeof(uint32_t));
}

void Links::resize(size_t list, size_t size, Arena* arena) {
    Buffer<uint32_t>& links = owned_[list];
    if (size == 0) links = Buffer<uint32_t>();
    links.ensure(capacity_for(list, size) * count, arena);
    if (size > spans_[list].size)
        std::fill(&links[spans_[list].size * count], links.data() + size * count, kNone);
    spans_[list] = {links.data(), size};
}

void Links::insert(size_t list, size_t offset, uint32_t link, size_t rank) {
    uint32_t* links = writable(list, offset);
    size_t held = 0, found = 0;
    for (size_t i = 0; i < count; i++) held += links[i] != kNone, found += links[i] == link;
    rank = std::min(rank, held);
    if (found > 0 || rank >= count) return;
    std::copy_backward(links + rank, links + count - 1, links + count);
    links[rank] = link;
}

void Links::redirect(size_t list, size_t offset, uint32_t to) {
    const uint32_t from = link_to(list, offset);
    for (size_t i = 0; i < count; i++) {
        const uint32_t link = of(list, offset)[i];
        if (!holds(link) || link == from) continue;
        uint32_t *theirs = writable(list_of(link), offset_of(link)), *end = theirs + count;
        std::replace(theirs, end, from, to);
        std::fill(std::remove(theirs, end, kNone), end, kNone);
    }
}

void Links::take_out(size_t list, size_t offset) {
    const size_t last = size(list) - 1;
    redirect(list, offset, kNone);
    if (offset < last) {
        redirect(list, last, link_to(list, offset));
        std::copy_n(of(list, last), count, writable(list, offset));
    }
    resize(list, last);
}

}  // namespace rslm
