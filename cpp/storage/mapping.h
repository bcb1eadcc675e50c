// A read-only view of a file.
#pragma once

#include <cstddef>
#include <cstdint>

namespace rslm {

class Mapping {
public:
    /// This many bytes past the end of the file can be read.
    static constexpr size_t kSlack = 64;

    /// The descriptor may be closed afterwards. Throws std::system_error.
    explicit Mapping(int descriptor);
    Mapping(const Mapping&) = delete;
    Mapping& operator=(const Mapping&) = delete;
    ~Mapping();

    /// `count` items of `size` bytes, from `offset` on. Throws std::out_of_range unless they are in the file.
    const uint8_t* items(int64_t offset, int64_t count, size_t size) const;

private:
    void* pages_ = nullptr;
    size_t length_ = 0;
};

}  // namespace rslm
