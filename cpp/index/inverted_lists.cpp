#include "index/inverted_lists.h"

#include "index/training_threads.h"

namespace faiss_rslm {
namespace {

void check_list(size_t list, size_t nlist) {
    if (list >= nlist)
        fail("there is no list " + std::to_string(idx_t(list)) + " among " + std::to_string(nlist));
}

void check_entries(size_t offset, size_t count, size_t size) {
    if (offset > size || count > size - offset) {
        fail("offset " + std::to_string(idx_t(offset)) + " is outside a list of " + std::to_string(size));
    }
}

}  // namespace

size_t ModelledLists::list_size(size_t list) const {
    check_list(list, nlist);
    return store->size(list);
}

idx_t ModelledLists::get_single_id(size_t list, size_t offset) const {
    check_entries(offset, 1, list_size(list));
    return store->id(list, offset);
}

const uint8_t* ModelledLists::get_codes(size_t list) const {
    check_list(list, nlist);
    return store->rows(list);
}

const uint8_t* ModelledLists::get_single_code(size_t list, size_t offset) const {
    check_entries(offset, 1, list_size(list));
    return store->row(list, offset);
}

const rslm::IdList& BlockedInvertedLists::ids(size_t list) const {
    check_list(list, nlist);
    return store->in_memory()->ids(list);
}

template <class Change>
void BlockedInvertedLists::settled(Change change) {
    std::unique_lock<std::mutex> lock(mutex_, std::defer_lock);
    if (store->derived().any()) lock.lock();
    reporting([&] {
        change();
        store->settle(nullptr, UninterruptedThreads());
    });
}

size_t BlockedInvertedLists::add_entries(size_t list, size_t count, const idx_t* labels,
                                         const uint8_t* codes) {
    const size_t offset = list_size(list);
    if (count > 0) settled([&] { store->write(list, offset, count, labels, codes); });
    return offset;
}

void BlockedInvertedLists::update_entries(size_t list, size_t offset, size_t count, const idx_t* labels,
                                          const uint8_t* codes) {
    check_entries(offset, count, list_size(list));
    if (count > 0) settled([&] { store->write(list, offset, count, labels, codes); });
}

void BlockedInvertedLists::resize(size_t list, size_t size) {
    check_list(list, nlist);
    settled([&] { store->resize(list, size); });
}

void BlockedInvertedLists::reserve_more(const idx_t* counts) {
    std::vector<rslm::Growth> growth;
    for (uint32_t list = 0; list < nlist; list++) {
        if (counts[list] > 0) growth.push_back({list, uint32_t(counts[list])});
    }
    reporting([&] { store->make_room(growth, nullptr, UninterruptedThreads()); });
}

void BlockedInvertedLists::copy_from(const BlockedInvertedLists& other) {
    settled([&] {
        in_parts(nlist, store->derived().any() ? nlist : 256, 256, [&](size_t begin, size_t end) {
            for (size_t list = begin; list < end; list++) store->assign(list, *other.store->in_memory());
        });
    });
}

const idx_t* MappedInvertedLists::get_ids(size_t list) const {
    check_list(list, nlist);
    return static_cast<const idx_t*>(store->resident_ids(list).data);
}

ModelledLists* show_copies(const rslm::ListStore& store, std::unique_ptr<ModelledLists>& kept) {
    if (kept && &kept->store->own() == store.copies()) return kept.get();
    const size_t nlist = store.model()->nlist, row_size = store.model()->copy_format.row_size;
    const auto copies = std::make_shared<rslm::ListStore>(store.model(), store.shared_copies(), true);
    if (copies->in_memory()) {
        kept = std::make_unique<BlockedInvertedLists>(nlist, row_size, copies);
    } else {
        kept = std::make_unique<MappedInvertedLists>(nlist, row_size, copies);
    }
    return kept.get();
}

void check_writable(faiss::InvertedLists& lists) {
    const idx_t id = 0;
    const uint8_t code = 0;
    lists.add_entries(0, 0, &id, &code);  // changes nothing, but every read-only kind refuses it
}

}  // namespace faiss_rslm
