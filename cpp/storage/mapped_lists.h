// Rows and ids in a mapped file. Read-only.
#pragma once

#include "storage/lists.h"
#include "storage/mapping.h"

namespace rslm {

class MappedLists final : public Lists {
public:
    /// For each list: its size, and where in the file its ids (aligned to 8 bytes) and its rows begin.
    MappedLists(size_t nlist, size_t row_size, int descriptor, const int64_t* sizes,
                const int64_t* id_offsets, const int64_t* row_offsets);

    size_t size(size_t list) const override { return lists_[list].size; }
    int64_t id(size_t list, size_t offset) const override { return lists_[list].ids[offset]; }
    const BlockedCodes* blocked(size_t) const override { return nullptr; }
    const uint8_t* rows(size_t list) const override { return lists_[list].rows; }
    const uint8_t* row(size_t list, size_t offset) const override { return rows(list) + offset * row_size_; }
    IdView resident_ids(size_t list) const override { return {lists_[list].ids, false}; }
    const uint8_t* resident_rows(size_t list) const override { return rows(list); }
    const PenaltyCache* penalties(size_t list) const override { return &lists_[list].penalties; }

private:
    struct List {
        size_t size = 0;
        const int64_t* ids = nullptr;
        const uint8_t* rows = nullptr;
        PenaltyCache penalties;
    };

    const size_t row_size_;
    Mapping file_;
    std::vector<List> lists_;
};

}  // namespace rslm
