#include "storage/mapped_lists.h"

#include <stdexcept>

namespace rslm {

MappedLists::MappedLists(size_t nlist, size_t row_size, int descriptor, const int64_t* sizes,
                         const int64_t* id_offsets, const int64_t* row_offsets)
    : row_size_(row_size), file_(descriptor), lists_(nlist) {
    for (size_t list = 0; list < nlist; list++) {
        if (id_offsets[list] % sizeof(int64_t) != 0)
            throw std::invalid_argument("mapped ids must be aligned to 8 bytes");
        lists_[list].size = size_t(sizes[list]);
        lists_[list].ids =
            reinterpret_cast<const int64_t*>(file_.items(id_offsets[list], sizes[list], sizeof(int64_t)));
        lists_[list].rows = file_.items(row_offsets[list], sizes[list], row_size);
        static_assert(Mapping::kSlack >= kRowOverread);
    }
}

}  // namespace rslm
