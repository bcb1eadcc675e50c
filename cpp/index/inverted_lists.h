// A rslm::ListStore as faiss::InvertedLists, and the reverse for Faiss's own kinds.
#pragma once

#include <typeinfo>

#include "index/calls.h"
#include "store/list_store.h"

namespace faiss_rslm {

/// Lets Faiss's own code work on a store. These functions know no index, and so take none of its locks.
class ModelledLists : public faiss::InvertedLists {
public:
    ModelledLists(size_t nlist, size_t code_size, std::shared_ptr<rslm::ListStore> over)
        : InvertedLists(nlist, code_size), store(std::move(over)) {}

    size_t list_size(size_t list) const override;
    idx_t get_single_id(size_t list, size_t offset) const override;
    const uint8_t* get_codes(size_t list) const override;
    const uint8_t* get_single_code(size_t list, size_t offset) const override;
    void release_codes(size_t list, const uint8_t* codes) const override { store->release(list, codes); }

    std::shared_ptr<rslm::ListStore> store;
    /// For `show_copies`.
    mutable std::unique_ptr<ModelledLists> copies;
};

/// Holds blocks, and unpacks rows on request.
class BlockedInvertedLists final : public ModelledLists {
public:
    using ModelledLists::ModelledLists;
    BlockedInvertedLists(size_t nlist, size_t code_size)
        : ModelledLists(nlist, code_size, std::make_shared<rslm::ListStore>(nlist)) {}

    const idx_t* get_ids(size_t list) const override { return ids(list).lend(); }
    void release_ids(size_t list, const idx_t* lent) const override { ids(list).give_back(lent); }
    size_t add_entries(size_t list, size_t count, const idx_t* ids, const uint8_t* codes) override;
    void update_entries(size_t list, size_t offset, size_t count, const idx_t* ids,
                        const uint8_t* codes) override;
    void resize(size_t list, size_t size) override;
    void reset() override { store->clear(); }

    /// Makes room for `counts[list]` more vectors in each list, together, on huge pages.
    void reserve_more(const idx_t* counts);
    /// Fills these lists, which must be empty, from others of the same model and code size.
    void copy_from(const BlockedInvertedLists& other);
    bool holds_nothing() const { return store->in_memory()->holds_nothing(); }

private:
    const rslm::IdList& ids(size_t list) const;
    /// Faiss may change different lists on several threads, but copies and links reach across lists.
    template <class Change>
    void settled(Change change);

    std::mutex mutex_;
};

/// Rows and ids in a mapped file. Read-only.
class MappedInvertedLists final : public ModelledLists {
public:
    using ModelledLists::ModelledLists;

    const idx_t* get_ids(size_t list) const override;
    size_t add_entries(size_t, size_t, const idx_t*, const uint8_t*) override { refuse_change(); }
    void update_entries(size_t, size_t, size_t, const idx_t*, const uint8_t*) override { refuse_change(); }
    void resize(size_t, size_t) override { refuse_change(); }
};

/// Null for any kind but the two above.
inline const ModelledLists* as_modelled(const faiss::InvertedLists& lists) {
    const bool ours =
        typeid(lists) == typeid(BlockedInvertedLists) || typeid(lists) == typeid(MappedInvertedLists);
    return ours ? static_cast<const ModelledLists*>(&lists) : nullptr;
}

/// The copies that a store has, as lists whose ids are places and whose codes are first stages. `kept` holds
/// them.
ModelledLists* show_copies(const rslm::ListStore& store, std::unique_ptr<ModelledLists>& kept);

/// Throws if the lists are read-only. Faiss changes lists inside OpenMP regions, where an exception aborts.
void check_writable(faiss::InvertedLists& lists);

/// Any kind of Faiss's lists, as the core reads them.
class ListsView final : public rslm::Lists {
public:
    explicit ListsView(const faiss::InvertedLists& lists) : lists_(lists) {}

    size_t size(size_t list) const override { return lists_.list_size(list); }
    int64_t id(size_t list, size_t offset) const override { return lists_.get_single_id(list, offset); }
    const rslm::BlockedCodes* blocked(size_t) const override { return nullptr; }
    const uint8_t* rows(size_t list) const override { return lists_.get_codes(list); }
    const uint8_t* row(size_t list, size_t offset) const override {
        return lists_.get_single_code(list, offset);
    }
    void release(size_t list, const uint8_t* rows) const override { lists_.release_codes(list, rows); }

private:
    const faiss::InvertedLists& lists_;
};

}  // namespace faiss_rslm
