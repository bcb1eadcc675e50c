// Our two kinds of faiss::InvertedLists, and a view of any kind for the search.
#pragma once

#include <typeinfo>

#include "index/calls.h"
#include "storage/mapping.h"

namespace faiss_rslm {

class Copies;

/// Lists that keep something worked out under one model.
struct ModelledLists : faiss::InvertedLists {
    using InvertedLists::InvertedLists;

    std::shared_ptr<const rslm::IndexModel> model;  ///< null before training
    mutable std::shared_ptr<Copies> copies;         ///< null unless an index spills these vectors
};

/// Holds blocks, and unpacks rows on request, so that Faiss's own code can work on it.
class BlockedInvertedLists final : public ModelledLists {
public:
    BlockedInvertedLists(size_t nlist, size_t code_size) : ModelledLists(nlist, code_size), lists_(nlist) {}

    size_t list_size(size_t list) const override { return at(list).codes.size(); }
    const idx_t* get_ids(size_t list) const override { return at(list).ids.lend(); }
    void release_ids(size_t list, const idx_t* ids) const override { at(list).ids.give_back(ids); }
    idx_t get_single_id(size_t list, size_t offset) const override;
    const uint8_t* get_codes(size_t list) const override { return unpack(list, 0, list_size(list)); }
    const uint8_t* get_single_code(size_t list, size_t offset) const override {
        return unpack(list, offset, 1);
    }
    void release_codes(size_t, const uint8_t* codes) const override { delete[] codes; }
    size_t add_entries(size_t list, size_t count, const idx_t* ids, const uint8_t* codes) override;
    void update_entries(size_t list, size_t offset, size_t count, const idx_t* ids,
                        const uint8_t* codes) override;
    void resize(size_t list, size_t size) override;

    void reserve(size_t list, size_t size, rslm::Arena* arena = nullptr);
    /// Makes room for `counts[list]` more vectors in each list, together, on huge pages.
    void reserve_more(const idx_t* counts);
    /// Fills these lists, which must be empty, from others of the same model and code size.
    void copy_from(const BlockedInvertedLists& other);
    bool holds_nothing() const;
    const rslm::BlockedCodes& codes(size_t list) const { return lists_[list].codes; }
    rslm::IdView ids(size_t list) const { return lists_[list].ids.view(); }

    /// Whether ids are known not to fit 4 bytes, as the places of copies.
    bool wide_ids = false;

private:
    struct List {
        rslm::BlockedCodes codes;
        rslm::IdList ids;
    };

    /// Copies of spilled vectors have shorter rows.
    const rslm::ListFormat& format() const {
        return code_size == model->format.row_size ? model->format : model->copy_format;
    }

    const List& at(size_t list) const;
    const uint8_t* unpack(size_t list, size_t offset, size_t count) const;

    std::vector<List> lists_;
};

/// Rows and ids in a mapped file. Read-only.
class MappedInvertedLists final : public ModelledLists {
public:
    /// For each list: its size, and where in the file its ids (aligned to 8 bytes) and its codes begin.
    MappedInvertedLists(size_t nlist, size_t code_size, int descriptor, const idx_t* sizes,
                        const idx_t* id_offsets, const idx_t* code_offsets);

    size_t list_size(size_t list) const override { return at(list).size; }
    const idx_t* get_ids(size_t list) const override { return at(list).ids; }
    const uint8_t* get_codes(size_t list) const override { return at(list).codes; }
    idx_t get_single_id(size_t list, size_t offset) const override;
    const uint8_t* get_single_code(size_t list, size_t offset) const override;
    size_t add_entries(size_t, size_t, const idx_t*, const uint8_t*) override { refuse_change(); }
    void update_entries(size_t, size_t, size_t, const idx_t*, const uint8_t*) override { refuse_change(); }
    void resize(size_t, size_t) override { refuse_change(); }

    const rslm::PenaltyCache& penalties(size_t list) const { return lists_[list].penalties; }

private:
    struct List {
        size_t size = 0;
        const idx_t* ids = nullptr;
        const uint8_t* codes = nullptr;
        rslm::PenaltyCache penalties;
    };

    const List& at(size_t list) const;

    rslm::Mapping file_;
    std::vector<List> lists_;
};

/// Null for any kind but the two above.
inline const ModelledLists* as_modelled(const faiss::InvertedLists& lists) {
    const bool ours =
        typeid(lists) == typeid(BlockedInvertedLists) || typeid(lists) == typeid(MappedInvertedLists);
    return ours ? static_cast<const ModelledLists*>(&lists) : nullptr;
}

/// Throws if the lists are read-only. Faiss changes lists inside OpenMP regions, where an exception aborts.
void check_writable(faiss::InvertedLists& lists);

/// As in Faiss, the last vector that stays fills each hole. Returns how many were removed.
size_t remove_entries(faiss::InvertedLists& lists, size_t list, const std::vector<bool>& gone);

class ListsView final : public rslm::Lists {
public:
    ListsView(const faiss::InvertedLists& lists, const rslm::IndexModel& model,
              const rslm::Lists* copies = nullptr);

    /// Whether these are our own lists, which need no prefetching.
    bool ours() const { return blocked_ || mapped_; }

    size_t size(size_t list) const override {
        return blocked_ ? blocked_->codes(list).size() : lists_.list_size(list);
    }
    int64_t id(size_t list, size_t offset) const override { return lists_.get_single_id(list, offset); }
    const rslm::BlockedCodes* blocked(size_t list) const override {
        return blocked_ ? &blocked_->codes(list) : nullptr;
    }
    const uint8_t* rows(size_t list) const override { return lists_.get_codes(list); }
    const uint8_t* row(size_t list, size_t offset) const override {
        return lists_.get_single_code(list, offset);
    }
    void release(size_t list, const uint8_t* rows) const override { lists_.release_codes(list, rows); }
    rslm::IdView resident_ids(size_t list) const override {
        return blocked_ ? blocked_->ids(list)
                        : rslm::IdView{mapped_ ? mapped_->get_ids(list) : nullptr, false};
    }
    const rslm::Lists* copies() const override { return copies_; }
    const uint8_t* resident_rows(size_t list) const override {
        return mapped_ ? mapped_->get_codes(list) : nullptr;
    }
    const rslm::PenaltyCache* penalties(size_t list) const override {
        return mapped_ ? &mapped_->penalties(list) : nullptr;
    }

private:
    const faiss::InvertedLists& lists_;
    const BlockedInvertedLists* blocked_;
    const MappedInvertedLists* mapped_;
    const rslm::Lists* copies_;
};

}  // namespace faiss_rslm
