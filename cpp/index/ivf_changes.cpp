// IndexIVFRslm: everything that changes the lists. Each call checks first, and undoes its work if it fails.
#include <unordered_map>
#include <unordered_set>

#include "index/index_ivf_rslm.h"
#include "index/list_views.h"

namespace faiss_rslm {
namespace {

// An add finds the lists of a whole span first, so that each list grows once, by just enough. It then holds
// the rows of one piece at a time. Together they bound its scratch space to about 12 MB.
constexpr size_t kSpan = 1 << 20;
constexpr size_t kPieceBytes = 2 << 20;

/// Cuts lists back to the sizes that they had, unless told that all went well.
class Undo {
public:
    explicit Undo(faiss::InvertedLists& lists) : lists_(uncapped(lists)) {}
    Undo(const Undo&) = delete;
    ~Undo() {
        try {
            for (const auto& [list, size] : sizes_) lists_.resize(list, size);
        } catch (...) {  // the error that brought us here is the one to report
        }
    }

    void remember(size_t list) {
        if (!lists_.use_iterator) sizes_.emplace(list, lists_.list_size(list));
    }
    bool was_there(size_t list, size_t offset) const {
        const auto found = sizes_.find(list);
        return found == sizes_.end() || offset < found->second;
    }
    void dismiss() { sizes_.clear(); }

private:
    faiss::InvertedLists& lists_;
    std::unordered_map<size_t, size_t> sizes_;
};

/// Notes the size of each list that a span goes to, and makes room there.
void prepare(faiss::InvertedLists& to, const std::vector<idx_t>& lists, Undo& undo) {
    auto* blocked = dynamic_cast<BlockedInvertedLists*>(&to);
    if (lists.size() < to.nlist / 16) {  // too few to be worth a pass over all lists
        for (idx_t list : lists) {
            if (list >= 0) undo.remember(list);
        }
        return;
    }
    std::vector<idx_t> counts(to.nlist);
    for (idx_t list : lists) {
        if (list >= 0) counts[list]++;
    }
    for (size_t list = 0; list < to.nlist; list++) {
        if (counts[list] > 0) undo.remember(list);
    }
    if (blocked) reporting([&] { blocked->reserve_more(counts.data()); });
}

/// The direct map's entry for an id that it has.
idx_t& place_of(faiss::DirectMap& map, idx_t id) {
    return map.type == faiss::DirectMap::Array ? map.array[id] : map.hashtable[id];
}

}  // namespace

void IndexIVFRslm::append(size_t n, const idx_t* ids, void* context, const FindLists& find,
                          const MakeRows& make) {
    const ModelPtr current = validate_and_refresh_model();
    direct_map.check_can_add(ids);
    check_writable(*invlists);
    const auto id_of = [&](size_t i) { return ids ? ids[i] : ntotal + idx_t(i); };
    const size_t piece = std::min(n, std::max<size_t>(64, kPieceBytes / (code_size + sizeof(size_t))));
    std::vector<idx_t> lists;
    std::vector<uint8_t> rows(piece * code_size);
    std::vector<size_t> offsets(piece);
    const size_t mapped_before = direct_map.array.size();
    std::vector<std::pair<idx_t, idx_t>> displaced;  // the hashtable's entries for ids that come again
    size_t done = 0;
    Undo undo(*invlists);
    try {
        for (size_t span = 0; span < n; span += kSpan) {
            lists.resize(std::min(kSpan, n - span));
            find(span, span + lists.size(), lists.data());
            for (idx_t list : lists) {
                if (list >= 0) reporting([&] { current->check_list(list); });
            }
            prepare(uncapped(*invlists), lists, undo);
            while (done < span + lists.size()) {
                if (done > 0) check_interrupt();
                const size_t first = done, count = std::min(piece, span + lists.size() - first);
                const idx_t* to = &lists[first - span];
                make(first, first + count, to, rows.data());
                // Each thread takes a range of lists, so the order within a list does not depend on threads.
                in_parts(nlist, count < 1024 ? nlist : 1, nlist, [&](size_t begin, size_t end) {
                    for (size_t i = 0; i < count; i++) {
                        if (size_t(to[i]) - begin >= end - begin) continue;
                        offsets[i] =
                            invlists->add_entry(to[i], id_of(first + i), &rows[i * code_size], context);
                    }
                });
                for (size_t i = 0; i < count && direct_map.type != faiss::DirectMap::NoMap; i++, done++) {
                    const auto old = direct_map.hashtable.find(id_of(done));
                    if (old != direct_map.hashtable.end()) displaced.push_back(*old);
                    direct_map.add_single_id(id_of(done), to[i], offsets[i]);
                }
                done = first + count;
            }
        }
        updated_copies(current);
    } catch (...) {
        other_copies_ = nullptr;
        direct_map.array.resize(mapped_before);
        for (size_t i = 0; i < done; i++) direct_map.hashtable.erase(id_of(i));
        for (const auto& [id, place] : displaced) {
            if (undo.was_there(size_t(place >> 32), uint32_t(place))) direct_map.hashtable.emplace(id, place);
        }
        throw;
    }
    undo.dismiss();
    ntotal += idx_t(n);
}

void IndexIVFRslm::add_vectors(idx_t n, const float* x, const idx_t* ids, void* context,
                               const FindLists& find) {
    const ModelPtr current = validate_and_refresh_model(Compare::kAll);
    check_rows(n, d, x);
    append(n, ids, context, find, [&](size_t begin, size_t end, const idx_t* lists, uint8_t* rows) {
        encode_rows(*current, end - begin, x + begin * d, lists, rows, false);
    });
}

void IndexIVFRslm::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    add_vectors(n, x, ids, nullptr, [&](size_t begin, size_t end, idx_t* lists) {
        assign_lists(*validate_and_refresh_model(), end - begin, x + begin * d, lists);
    });
}

void IndexIVFRslm::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* given, void* context) {
    if (!given && n > 0) fail("add_core needs the list of each vector");
    add_vectors(n, x, ids, context, [&](size_t begin, size_t end, idx_t* lists) {
        std::copy(given + begin, given + end, lists);
    });
}

void IndexIVFRslm::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    validate_and_refresh_model(Compare::kAll);
    check_count(n);
    const size_t prefix = coarse_code_size(), stride = prefix + code_size;
    const auto find = [&](size_t begin, size_t end, idx_t* lists) {
        for (size_t i = begin; i < end; i++) *lists++ = decode_listno(codes + i * stride);
    };
    append(n, ids, nullptr, find, [&](size_t begin, size_t end, const idx_t*, uint8_t* rows) {
        for (size_t i = begin; i < end; i++) rows = std::copy_n(codes + i * stride + prefix, code_size, rows);
    });
}

void IndexIVFRslm::take_out(idx_t id) {
    const idx_t place = direct_map.get(id);
    const size_t list = size_t(place >> 32), offset = uint32_t(place), last = invlists->list_size(list) - 1;
    if (offset < last) {
        const idx_t moved = invlists->get_single_id(list, last);
        const uint8_t* code = invlists->get_single_code(list, last);
        invlists->update_entry(list, offset, moved, code);
        invlists->release_codes(list, code);
        if (moved != id) place_of(direct_map, moved) = place;
    }
    invlists->resize(list, last);
}

// Faiss removes the old vectors before it codes the new ones, so an error or an interruption loses them.
void IndexIVFRslm::update_vectors(int n, const idx_t* ids, const float* x) {
    const ModelPtr current = validate_and_refresh_model();
    check_writable(*invlists);
    check_rows(n, d, x);
    if (direct_map.type == faiss::DirectMap::NoMap)
        fail("update_vectors needs a direct map: call make_direct_map first");
    std::unordered_set<idx_t> seen;
    for (int i = 0; i < n; i++) {
        direct_map.get(ids[i]);
        if (direct_map.type == faiss::DirectMap::Hashtable && !seen.insert(ids[i]).second) {
            fail("id " + std::to_string(ids[i]) + " is given twice");
        }
    }
    std::vector<idx_t> lists(n);
    std::vector<uint8_t> rows(n * code_size);
    assign_lists(*current, n, x, lists.data());
    for (idx_t list : lists) reporting([&] { current->check_list(list); });
    encode_rows(*current, n, x, lists.data(), rows.data(), false);
    other_copies_ = nullptr;
    const WithoutCaps whole(*this);
    for (int i = 0; i < n; i++) {
        take_out(ids[i]);
        const size_t offset = invlists->add_entry(lists[i], ids[i], &rows[i * code_size], nullptr);
        place_of(direct_map, ids[i]) = lists[i] << 32 | idx_t(offset);
    }
}

size_t IndexIVFRslm::remove_ids(const faiss::IDSelector& selector) {
    if (!invlists) fail("the index has no inverted lists");
    check_writable(*invlists);
    other_copies_ = nullptr;
    const WithoutCaps whole(*this);
    if (direct_map.type != faiss::DirectMap::NoMap) return IndexIVF::remove_ids(selector);

    // Every id is put to the selector before anything moves, as it may be Python code that raises.
    std::vector<std::vector<bool>> doomed(nlist);
    const size_t work = kCodingWork * (size_t(ntotal) / nlist + 1);
    in_long_parts(nlist, work, ntotal < 65536 ? nlist : 1, 64, [&](size_t begin, size_t end) {
        for (size_t list = begin; list < end; list++) {
            const auto free_ids = [&](const idx_t* ids) { invlists->release_ids(list, ids); };
            const std::unique_ptr<const idx_t[], decltype(free_ids)> ids(invlists->get_ids(list), free_ids);
            doomed[list].resize(invlists->list_size(list));
            for (size_t i = 0; i < doomed[list].size(); i++) doomed[list][i] = selector.is_member(ids[i]);
        }
    });
    size_t removed = 0;
    for (size_t list = 0; list < nlist; list++) removed += remove_entries(*invlists, list, doomed[list]);
    ntotal -= idx_t(removed);
    return removed;
}

void IndexIVFRslm::reset() {
    if (!invlists) fail("the index has no inverted lists");
    check_writable(*invlists);
    other_copies_ = nullptr;
    IndexIVF::reset();
}

const IndexIVFRslm& IndexIVFRslm::check_same_training(const faiss::Index& index) const {
    const auto* other = dynamic_cast<const IndexIVFRslm*>(&index);
    if (!other) fail("the other index is not an IndexIVFRslm");
    if (other == this) fail("the other index is this one");
    if (other->token() != token()) fail("the indexes differ in codec: " + token() + " and " + other->token());
    if (other->metric_type != metric_type) fail("the indexes differ in metric");
    if (other->d != d || other->nlist != nlist) fail("the indexes differ in d or nlist");
    if (!validate_and_refresh_model(Compare::kAll)
             ->same_as(*other->validate_and_refresh_model(Compare::kAll)))
        fail("the indexes differ in training: train one, and clone it for the other");
    return *other;
}

void IndexIVFRslm::check_compatible_for_merge(const faiss::Index& index) const {
    const IndexIVFRslm& other = check_same_training(index);
    if (direct_map.type != faiss::DirectMap::NoMap || other.direct_map.type != faiss::DirectMap::NoMap) {
        fail("indexes with a direct map cannot be merged: remove it, and make it again afterwards");
    }
}

void IndexIVFRslm::merge_from(faiss::Index& index, idx_t add_id) {
    check_compatible_for_merge(index);
    auto& other = static_cast<IndexIVFRslm&>(index);
    check_writable(*invlists);
    check_writable(*other.invlists);
    if (&uncapped(*invlists) == &uncapped(*other.invlists)) fail("the indexes share their inverted lists");
    const ListsView from(uncapped(*other.invlists), *validate_and_refresh_model());
    Undo undo(*invlists);
    std::vector<idx_t> ids;
    for (size_t list = 0, work = 0; list < nlist; list++) {
        ids.resize(from.size(list));
        if (ids.empty()) continue;
        if (work >= kWorkBetweenChecks) check_interrupt();
        work = work % kWorkBetweenChecks + coding_work(*codec_) * ids.size();
        for (size_t i = 0; i < ids.size(); i++) ids[i] = idx_t(uint64_t(from.id(list, i)) + uint64_t(add_id));
        undo.remember(list);
        invlists->add_entries(list, ids.size(), ids.data(),
                              rslm::BorrowedRows(from, list, from.rows(list)).data);
    }
    undo.dismiss();
    ntotal += other.ntotal;
    other.reset();
}

void IndexIVFRslm::copy_subset_to(faiss::IndexIVF& other, faiss::InvertedLists::subset_type_t type, idx_t a1,
                                  idx_t a2) const {
    check_same_training(other);
    check_writable(*other.invlists);
    const bool divides = type == faiss::InvertedLists::SUBSET_TYPE_ID_MOD ||
                         type == faiss::InvertedLists::SUBSET_TYPE_INVLIST_FRACTION;
    if (divides && a1 < 1) fail("this kind of subset needs a1 of at least 1");
    if (ntotal == 0) return;
    Undo undo(*other.invlists);
    for (size_t list = 0; list < nlist; list++) undo.remember(list);
    IndexIVF::copy_subset_to(other, type, a1, a2);
    undo.dismiss();
}

void IndexIVFRslm::reserve_list(idx_t list, idx_t size) {
    reporting([&] { validate_and_refresh_model()->check_list(list); });
    check_count(size);
    if (auto* blocked = dynamic_cast<BlockedInvertedLists*>(invlists)) blocked->reserve(list, size);
}

void IndexIVFRslm::map_lists(int descriptor, const idx_t* sizes, const idx_t* id_offsets,
                             const idx_t* code_offsets) {
    if (ntotal > 0) fail("only an empty index can take its lists from a file");
    auto mapped = reporting([&] {
        return std::make_unique<MappedInvertedLists>(nlist, code_size, descriptor, sizes, id_offsets,
                                                     code_offsets);
    });
    mapped->model = validate_and_refresh_model();
    replace_invlists(mapped.release(), true);
    for (size_t list = 0; list < nlist; list++) ntotal += sizes[list];
}

}  // namespace faiss_rslm
