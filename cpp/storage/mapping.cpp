#include "storage/mapping.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include <cerrno>
#include <stdexcept>
#include <system_error>

namespace rslm {

Mapping::Mapping(int descriptor) {
    struct stat status;
    if (fstat(descriptor, &status) == 0) {
        length_ = size_t(status.st_size);
        pages_ = mmap(nullptr, length_, PROT_READ, MAP_SHARED, descriptor, 0);
        if (pages_ != MAP_FAILED) return;
    }
    throw std::system_error(errno, std::generic_category(), "cannot map the file");
}

Mapping::~Mapping() {
    munmap(pages_, length_);
}

const uint8_t* Mapping::items(int64_t offset, int64_t count, size_t size) const {
    if (size_t(offset) > length_ || size_t(count) > (length_ - size_t(offset)) / size) {
        throw std::out_of_range("the file ends before its codes do");
    }
    return static_cast<const uint8_t*>(pages_) + offset;
}

}  // namespace rslm
