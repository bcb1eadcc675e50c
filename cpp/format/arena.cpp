#include "format/arena.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>

#include "format/buffer.h"

namespace rslm {
namespace {

#ifdef __SANITIZE_ADDRESS__
constexpr size_t kLeastArena = SIZE_MAX;  // the sanitizer sees the bounds only of what it allocated
#else
constexpr size_t kLeastArena = kHugePage;
#endif

}  // namespace

Arena::Handle::Handle(size_t bytes) {
    if (bytes < kLeastArena || bytes > SIZE_MAX / 2) return;
    arena_ = new Arena;
    arena_->mapped_ = bytes + kHugePage;
    arena_->pages_ =
        mmap(nullptr, arena_->mapped_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (arena_->pages_ == MAP_FAILED) {
        delete std::exchange(arena_, nullptr);
        return;
    }
    arena_->start_ =
        reinterpret_cast<char*>(round_up(reinterpret_cast<uintptr_t>(arena_->pages_), kHugePage));
    arena_->size_ = bytes;
    prefer_huge_pages(arena_->start_, bytes);
}

Arena::Handle::~Handle() {
    if (arena_) arena_->drop_user();
}

void* Arena::take(size_t bytes) {
    const size_t at = used_.fetch_add(footprint(bytes));
    if (at + footprint(bytes) > size_) return nullptr;
    users_++;
    return start_ + at;
}

void Arena::release(void* piece, size_t bytes) {
    static const size_t page = size_t(sysconf(_SC_PAGESIZE));
    const uintptr_t begin = reinterpret_cast<uintptr_t>(piece);
    const uintptr_t first = round_up(begin, page), last = (begin + bytes) / page * page;
    if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_DONTNEED);
    drop_user();
}

void Arena::drop_user() {
    if (--users_ > 0) return;
    munmap(pages_, mapped_);
    delete this;
}

}  // namespace rslm
