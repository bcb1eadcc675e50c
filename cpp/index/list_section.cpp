#include "index/list_section.h"

#include "index/inverted_lists.h"

namespace faiss_rslm {
namespace {

/// Calls `body(list, size, at)` for each list that is not empty, with the place where its bytes begin. Only
/// our own lists are known to bear several threads.
template <class Body>
void for_each_span(const faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes,
                   Body body) {
    if (first > lists.nlist || count > lists.nlist - first) fail("there are not that many lists");
    std::vector<size_t> starts(count + 1);
    for (size_t i = 0; i < count; i++)
        starts[i + 1] = starts[i] + rslm::round_up(size_t(sizes[i]) * (sizeof(idx_t) + lists.code_size), 8);
    const bool shared = as_modelled(lists) && starts[count] >= 1 << 18;
    in_parts(count, shared ? 1 : count, count, [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; i++) {
            if (sizes[i] > 0) body(first + i, size_t(sizes[i]), starts[i]);
        }
    });
}

}  // namespace

void get_list_sizes(const faiss::InvertedLists& lists, idx_t* sizes) {
    for (size_t list = 0; list < lists.nlist; list++) sizes[list] = idx_t(lists.list_size(list));
}

void pack_lists(const faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes,
                uint8_t* bytes) {
    const auto* blocked = dynamic_cast<const BlockedInvertedLists*>(&lists);
    for_each_span(lists, first, count, sizes, [&](size_t list, size_t size, size_t at) {
        if (lists.list_size(list) != size) fail("the index changed while it was being written");
        if (const rslm::IdView ids =
                blocked ? blocked->store->resident_ids(list) : rslm::IdView()) {  // `get_ids` would copy
            for (size_t i = 0; i < size; i++) {
                const idx_t id = ids[i];
                std::memcpy(bytes + at + i * sizeof id, &id, sizeof id);
            }
        } else {
            const idx_t* lent = lists.get_ids(list);
            std::memcpy(bytes + at, lent, size * sizeof(idx_t));
            lists.release_ids(list, lent);
        }
        const uint8_t* codes = lists.get_codes(list);
        const size_t length = size * lists.code_size;
        std::fill_n(std::copy_n(codes, length, bytes + at + size * sizeof(idx_t)), -length % 8, 0);
        lists.release_codes(list, codes);
    });
}

void unpack_lists(faiss::InvertedLists& lists, size_t first, size_t count, const idx_t* sizes,
                  const uint8_t* bytes) {
    for_each_span(lists, first, count, sizes, [&](size_t list, size_t size, size_t at) {
        lists.add_entries(list, size, reinterpret_cast<const idx_t*>(bytes + at),
                          bytes + at + size * sizeof(idx_t));
    });
}

bool copy_lists(const faiss::InvertedLists& from, faiss::InvertedLists& to) {
    const auto* source = dynamic_cast<const BlockedInvertedLists*>(&from);
    auto& target = dynamic_cast<BlockedInvertedLists&>(to);
    if (!source || !source->store->model() || !source->store->model()->same_as(*target.store->model()) ||
        from.code_size != to.code_size)
        return false;
    target.copy_from(*source);
    return true;
}

}  // namespace faiss_rslm
