#include "format/buffer.h"

#include <sys/mman.h>

#include <cstdint>

namespace rslm {

void prefer_huge_pages(void* data, size_t bytes) {
    const uintptr_t begin = reinterpret_cast<uintptr_t>(data), first = round_up(begin, kHugePage);
    madvise(reinterpret_cast<void*>(first), (begin + bytes - first) / kHugePage * kHugePage, MADV_HUGEPAGE);
}

}  // namespace rslm
