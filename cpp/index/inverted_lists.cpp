#include "index/inverted_lists.h"

#include <typeinfo>

#include "index/copies.h"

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

/// `lists` as a `Kind`, if it is one and was filled under the same model.
template <class Kind>
const Kind* modelled_as(const faiss::InvertedLists& lists, const rslm::IndexModel& model) {
    if (typeid(lists) != typeid(Kind)) return nullptr;
    const auto& ours = static_cast<const Kind&>(lists);
    return ours.model && ours.model->same_as(model) ? &ours : nullptr;
}

}  // namespace

const BlockedInvertedLists::List& BlockedInvertedLists::at(size_t list) const {
    check_list(list, nlist);
    return lists_[list];
}

idx_t BlockedInvertedLists::get_single_id(size_t list, size_t offset) const {
    check_entries(offset, 1, list_size(list));
    return lists_[list].ids[offset];
}

const uint8_t* BlockedInvertedLists::unpack(size_t list, size_t offset, size_t count) const {
    check_entries(offset, count, list_size(list));
    std::unique_ptr<uint8_t[]> rows(new uint8_t[count * code_size]);
    if (count > 0)
        lists_[list].codes.read(format(), offset, count, rows.get(), rslm::thread_scratch(model->codec().d));
    return rows.release();
}

size_t BlockedInvertedLists::add_entries(size_t list, size_t count, const idx_t* ids, const uint8_t* codes) {
    const size_t offset = list_size(list);
    if (count == 0) return offset;
    reserve(list, offset + count);
    lists_[list].ids.admit(ids, count);
    resize(list, offset + count);
    update_entries(list, offset, count, ids, codes);
    return offset;
}

void BlockedInvertedLists::update_entries(size_t list, size_t offset, size_t count, const idx_t* ids,
                                          const uint8_t* codes) {
    check_entries(offset, count, list_size(list));
    if (count == 0) return;
    lists_[list].ids.write(offset, count, ids);
    if (copies) copies->note_overwritten(list, offset, count);
    lists_[list].codes.write(format(), list, offset, count, codes, rslm::thread_scratch(model->codec().d));
}

void BlockedInvertedLists::reserve(size_t list, size_t size, rslm::Arena* arena) {
    if (!model) fail("the index is not trained");
    List& entries = lists_[list];
    entries.codes.reserve(format(), size, arena);
    entries.ids.reserve(entries.codes.capacity(), arena);
}

void BlockedInvertedLists::reserve_more(const idx_t* counts) {
    if (!model) fail("the index is not trained");
    size_t bytes = 0;
    for (size_t list = 0; list < nlist; list++) {
        List& entries = lists_[list];
        if (wide_ids) entries.ids.widen();
        bytes += entries.codes.bytes_to_reserve(format(), entries.codes.size() + size_t(counts[list]),
                                                entries.ids.id_bytes());
    }
    const rslm::Arena::Handle arena(bytes);
    in_parts(nlist, arena.get() ? 1 : nlist, 64, [&](size_t begin, size_t end) {
        for (size_t list = begin; list < end; list++)
            reserve(list, list_size(list) + size_t(counts[list]), arena.get());
    });
}

void BlockedInvertedLists::resize(size_t list, size_t size) {
    check_list(list, nlist);
    if (copies) copies->note_size(list, size);
    if (size == 0) {
        lists_[list] = {};
        return;
    }
    reserve(list, size);
    lists_[list].codes.resize(format(), size);
}

void BlockedInvertedLists::copy_from(const BlockedInvertedLists& other) {
    in_parts(nlist, 256, 256, [&](size_t begin, size_t end) {
        std::vector<idx_t> ids;
        for (size_t list = begin; list < end; list++) {
            const List& from = other.lists_[list];
            ids.resize(from.codes.size());
            if (ids.empty()) continue;
            for (size_t i = 0; i < ids.size(); i++) ids[i] = from.ids[i];
            resize(list, ids.size());
            lists_[list].ids.write(0, ids.size(), ids.data());
            lists_[list].codes.assign(format(), from.codes);
        }
    });
}

bool BlockedInvertedLists::holds_nothing() const {
    return std::all_of(lists_.begin(), lists_.end(), [](const List& list) { return list.codes.size() == 0; });
}

MappedInvertedLists::MappedInvertedLists(size_t lists, size_t row_size, int descriptor, const idx_t* sizes,
                                         const idx_t* id_offsets, const idx_t* code_offsets)
    : ModelledLists(lists, row_size), file_(descriptor), lists_(lists) {
    for (size_t list = 0; list < nlist; list++) {
        if (id_offsets[list] % sizeof(idx_t) != 0) fail("mapped ids must be aligned to 8 bytes");
        lists_[list].size = size_t(sizes[list]);
        lists_[list].ids =
            reinterpret_cast<const idx_t*>(file_.items(id_offsets[list], sizes[list], sizeof(idx_t)));
        lists_[list].codes = file_.items(code_offsets[list], sizes[list], code_size);
    }
}

const MappedInvertedLists::List& MappedInvertedLists::at(size_t list) const {
    check_list(list, nlist);
    return lists_[list];
}

idx_t MappedInvertedLists::get_single_id(size_t list, size_t offset) const {
    check_entries(offset, 1, list_size(list));
    return lists_[list].ids[offset];
}

const uint8_t* MappedInvertedLists::get_single_code(size_t list, size_t offset) const {
    check_entries(offset, 1, list_size(list));
    return lists_[list].codes + offset * code_size;
}

void check_writable(faiss::InvertedLists& lists) {
    const idx_t id = 0;
    const uint8_t code = 0;
    lists.add_entries(0, 0, &id, &code);  // changes nothing, but every read-only kind refuses it
}

size_t remove_entries(faiss::InvertedLists& lists, size_t list, const std::vector<bool>& gone) {
    size_t size = gone.size();
    for (size_t i = 0; i < size; i++) {
        if (!gone[i]) continue;
        while (--size > i && gone[size]) continue;
        if (size == i) break;
        const uint8_t* code = lists.get_single_code(list, size);
        lists.update_entry(list, i, lists.get_single_id(list, size), code);
        lists.release_codes(list, code);
    }
    if (size < gone.size()) lists.resize(list, size);
    return gone.size() - size;
}

ListsView::ListsView(const faiss::InvertedLists& lists, const rslm::IndexModel& model,
                     const rslm::Lists* copies)
    : lists_(lists),
      blocked_(modelled_as<BlockedInvertedLists>(lists, model)),
      mapped_(blocked_ ? nullptr : modelled_as<MappedInvertedLists>(lists, model)),
      copies_(copies) {}

}  // namespace faiss_rslm
