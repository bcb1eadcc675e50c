// Tells whoever remembers something about lists which of them have changed since.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <vector>

namespace rslm {

/// Versions start at 1, and only rise.
class Versions {
public:
    explicit Versions(size_t nlist) : of_list_(nlist, 1) {}

    size_t nlist() const { return of_list_.size(); }
    uint64_t of(size_t list) const { return of_list_[list]; }
    /// The highest of all.
    uint64_t latest() const { return latest_.load(std::memory_order_relaxed); }
    /// Several threads may touch different lists.
    void touch(size_t list) { of_list_[list] = ++latest_; }

    /// Stands for these lists, and no others, for as long as they live.
    const std::shared_ptr<const void> identity = std::make_shared<char>();

private:
    std::vector<uint64_t> of_list_;
    std::atomic<uint64_t> latest_{1};
};

}  // namespace rslm
