// Huge pages for many short arrays that are made together.
#pragma once

#include <atomic>
#include <cstddef>

namespace rslm {

/// A search jumps from list to list, and on pages of 4 kB would wait for address translation at each. An
/// arena is one range of huge pages, handed out once from start to end. A piece's pages go back to the system
/// when it is released, so a few that live long hold on to little.
class Arena {
public:
    /// Holds an arena of `bytes`, or none if that is too little for huge pages.
    class Handle {
    public:
        explicit Handle(size_t bytes);
        Handle(const Handle&) = delete;
        ~Handle();
        Arena* get() const { return arena_; }

    private:
        Arena* arena_ = nullptr;
    };

    /// What a piece takes up.
    static constexpr size_t footprint(size_t bytes) { return (bytes + 63) / 64 * 64; }

    /// Zeros, aligned to a cache line; or null if the arena is used up. Several threads may call these at
    /// once.
    void* take(size_t bytes);
    void release(void* piece, size_t bytes);

private:
    Arena() = default;
    void drop_user();

    void* pages_ = nullptr;
    size_t mapped_ = 0;
    char* start_ = nullptr;
    size_t size_ = 0;
    std::atomic<size_t> used_{0}, users_{1};
};

}  // namespace rslm
