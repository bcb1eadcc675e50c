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
        // A page past the end of a file cannot be read, so the file is laid over pages of zeros.
        pages_ =
            mmap(nullptr, length_ + kSlack, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (pages_ != MAP_FAILED) {
            if (mmap(pages_, length_, PROT_READ, MAP_SHARED | MAP_FIXED, descriptor, 0) != MAP_FAILED) return;
            const int cause = errno;
            munmap(pages_, length_ + kSlack);
            errno = cause;
        }
    }
    throw std::system_error(errno, std::generic_category(), "cannot map the file");
}

Mapping::~Mapping() {
    munmap(pages_, length_ + kSlack);
}

const uint8_t* Mapping::items(int64_t offset, int64_t count, size_t size) const {
    if (size_t(offset) > length_ || size_t(count) > (length_ - size_t(offset)) / size) {
        throw std::out_of_range("the file ends before its codes do");
    }
    return static_cast<const uint8_t*>(pages_) + offset;
}

}  // namespace rslm
