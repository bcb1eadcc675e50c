// IndexIVFRslm: everything that changes the lists. Each call checks first, and undoes its work if it fails.
#include <unordered_set>

#include "index/ivf_writer.h"
#include "index/list_views.h"
#include "index/training_threads.h"
#include "storage/mapped_lists.h"

namespace faiss_rslm {
namespace {

// An add finds the lists of a whole span first, so that each list grows once, by just enough. It then holds
// the rows of one piece at a time. Together they bound its scratch space to about 12 MB.
constexpr size_t kSpan = 1 << 20;
constexpr size_t kPieceBytes = 2 << 20;
// Searches get their turn between so many replacements.
constexpr size_t kReplacedAtOnce = 2048;

/// For each list, whether each of its ids is a member.
std::vector<std::vector<bool>> members_of(const faiss::IDSelector& selector,
                                          const faiss::InvertedLists& lists, size_t total) {
    std::vector<std::vector<bool>> members(lists.nlist);
    const size_t work = kCodingWork * (total / lists.nlist + 1);
    const ModelledLists* ours = as_modelled(lists);
    in_long_parts(lists.nlist, work, total < 65536 ? lists.nlist : 1, 64, [&](size_t begin, size_t end) {
        for (size_t list = begin; list < end; list++) {
            const auto free_ids = [&](const idx_t* ids) { lists.release_ids(list, ids); };
            const std::unique_ptr<const idx_t[], decltype(free_ids)> ids(ours ? nullptr : lists.get_ids(list),
                                                                         free_ids);
            members[list].resize(lists.list_size(list));
            for (size_t i = 0; i < members[list].size(); i++)
                members[list][i] = selector.is_member(ours ? ours->store->id(list, i) : ids[i]);
        }
    });
    return members;
}

}  // namespace

void IndexIVFRslm::append(Writer& writer, size_t n, const idx_t* given, void* context, const FindLists& find,
                          const MakeRows& make) {
    direct_map.check_can_add(given);
    const size_t piece = std::min(n, std::max<size_t>(64, kPieceBytes / (code_size + 32)));
    std::vector<idx_t> lists, ids(piece);
    std::vector<uint8_t> rows(piece * code_size);
    try {
        for (size_t span = 0; span < n; span += kSpan) {
            lists.resize(std::min(kSpan, n - span));
            find(span, span + lists.size(), lists.data());
            writer.make_room(lists.size(), lists.data());
            for (size_t done = 0; done < lists.size(); done += piece) {
                if (span + done > 0) check_interrupt();
                const size_t first = span + done, count = std::min(piece, lists.size() - done);
                make(first, first + count, &lists[done], rows.data());
                for (size_t i = 0; i < count; i++) ids[i] = given ? given[first + i] : ntotal + idx_t(i);
                writer.append({count, &lists[done], ids.data(), rows.data()}, context);
            }
        }
        writer.settle(TrainingThreads());
    } catch (...) {
        writer.undo();
        throw;
    }
}

void IndexIVFRslm::add_vectors(idx_t n, const float* x, const idx_t* ids, void* context,
                               const FindLists& find) {
    Writer writer(*this, Compare::kAll);
    check_rows(n, d, x);
    append(writer, n, ids, context, find, [&](size_t begin, size_t end, const idx_t* lists, uint8_t* rows) {
        encode_rows(end - begin, x + begin * d, lists, rows, false);
    });
}

void IndexIVFRslm::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    add_vectors(n, x, ids, nullptr, [&](size_t begin, size_t end, idx_t* lists) {
        assign_lists(end - begin, x + begin * d, lists);
    });
}

void IndexIVFRslm::find_lists(idx_t n, const float* x, idx_t* lists) const {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kModel);
    check_rows(n, d, x);
    assign_lists(n, x, lists);
}

void IndexIVFRslm::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* given, void* context) {
    if (!given && n > 0) fail("add_core needs the list of each vector");
    add_vectors(n, x, ids, context, [&](size_t begin, size_t end, idx_t* lists) {
        std::copy(given + begin, given + end, lists);
    });
}

void IndexIVFRslm::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    Writer writer(*this, Compare::kAll);
    check_count(n);
    const size_t prefix = coarse_code_size(), stride = prefix + code_size;
    const auto find = [&](size_t begin, size_t end, idx_t* lists) {
        for (size_t i = begin; i < end; i++) *lists++ = decode_listno(codes + i * stride);
    };
    append(writer, n, ids, nullptr, find, [&](size_t begin, size_t end, const idx_t*, uint8_t* rows) {
        for (size_t i = begin; i < end; i++) rows = std::copy_n(codes + i * stride + prefix, code_size, rows);
    });
}

// Faiss removes the old vectors before it codes the new ones, so an error or an interruption loses them.
void IndexIVFRslm::update_vectors(int n, const idx_t* ids, const float* x) {
    Writer writer(*this);
    check_rows(n, d, x);
    if (direct_map.type == faiss::DirectMap::NoMap)
        fail("update_vectors needs a direct map: call make_direct_map first");
    std::vector<idx_t> lists(n);
    assign_lists(n, x, lists.data());
    std::unordered_set<idx_t> seen;
    for (int i = n; i-- > 0;) {
        writer.place_of(ids[i]);
        reporting([&] { model().check_list(lists[i]); });
        if (seen.insert(ids[i]).second) continue;
        if (direct_map.type == faiss::DirectMap::Hashtable)
            fail("id " + std::to_string(ids[i]) + " is given twice");
        lists[i] = -1;  // the last one counts
    }
    std::vector<uint8_t> rows(n * code_size);
    encode_rows(n, x, lists.data(), rows.data(), false);
    writer.make_room(n, lists.data());
    writer.prepare_to_drop();
    const size_t step = binding_.viewed ? size_t(n) : kReplacedAtOnce;
    for (size_t first = 0; first < size_t(n); first += step) {
        const size_t count = std::min(step, n - first);
        {
            const rslm::Gate::Closed closed(guarded_.gate);
            for (size_t i = first; i < first + count; i++) {
                const idx_t place = direct_map.get(ids[i]);
                if (lists[i] >= 0) writer.take_out(rslm::list_at(place), rslm::offset_at(place));
            }
            writer.append({count, &lists[first], ids + first, &rows[first * code_size]}, nullptr, true);
        }
        writer.settle(UninterruptedThreads());
    }
}

size_t IndexIVFRslm::remove_ids(const faiss::IDSelector& selector) {
    const auto turn = turn_at(guarded_.gate);
    if (!invlists) fail("the index has no inverted lists");
    check_writable(*invlists);
    if (direct_map.type == faiss::DirectMap::Array) return IndexIVF::remove_ids(selector);  // which refuses
    if (!is_trained) return 0;
    Writer writer(*this);
    const idx_t before = ntotal;
    const auto remove = [&](size_t list, size_t offset, rslm::Gate::Closed& closed) {
        direct_map.hashtable.erase(writer.lists().get_single_id(list, offset));
        writer.take_out(list, offset);
        ntotal--;
        closed.pause_after(binding_.viewed ? 0 : 1);
    };
    if (direct_map.type == faiss::DirectMap::Hashtable &&
        typeid(selector) == typeid(faiss::IDSelectorArray)) {
        const auto& array = static_cast<const faiss::IDSelectorArray&>(selector);
        writer.prepare_to_drop();
        rslm::Gate::Closed closed(guarded_.gate);
        for (size_t i = 0; i < array.n; i++) {
            if (direct_map.hashtable.count(array.ids[i]) == 0) continue;
            const idx_t place = writer.place_of(array.ids[i]);
            remove(rslm::list_at(place), rslm::offset_at(place), closed);
        }
    } else {
        // Every id is put to the selector before anything moves, as it may be Python code that raises.
        const auto doomed = [&] {
            const rslm::Gate::Reading unchanged(guarded_.gate);
            return members_of(selector, writer.lists(), size_t(ntotal));
        }();
        writer.prepare_to_drop();
        rslm::Gate::Closed closed(guarded_.gate);
        for (size_t list = 0; list < nlist;
             list++) {  // as in Faiss, the last vector that stays fills each hole
            for (size_t i = 0, size = doomed[list].size(); i < size; i++) {
                if (!doomed[list][i]) continue;
                while (--size > i && doomed[list][size]) remove(list, size, closed);
                remove(list, i, closed);
            }
        }
    }
    writer.settle(UninterruptedThreads());
    return size_t(before - ntotal);
}

void IndexIVFRslm::reset() {
    const auto turn = turn_at(guarded_.gate);
    if (!invlists) fail("the index has no inverted lists");
    check_writable(*invlists);
    const rslm::Gate::Closed closed(guarded_.gate);
    if (binding_.viewed) binding_.store = nullptr;
    binding_.copies = nullptr;
    IndexIVF::reset();
}

void IndexIVFRslm::set_direct_map_type(faiss::DirectMap::Type type) {
    const auto turn = turn_at(guarded_.gate);
    if (!invlists && type != faiss::DirectMap::NoMap) fail("the index has no inverted lists");
    const rslm::Gate::Closed closed(guarded_.gate);
    IndexIVF::set_direct_map_type(type);
}

const IndexIVFRslm& IndexIVFRslm::check_same_training(const faiss::Index& index) const {
    const auto* other = dynamic_cast<const IndexIVFRslm*>(&index);
    if (!other) fail("the other index is not an IndexIVFRslm");
    if (other == this) fail("the other index is this one");
    const TwoTurns turns(guarded_.gate, other->guarded_.gate);
    if (other->token() != token()) fail("the indexes differ in codec: " + token() + " and " + other->token());
    if (other->metric_type != metric_type) fail("the indexes differ in metric");
    if (other->d != d || other->nlist != nlist) fail("the indexes differ in d or nlist");
    bind(Need::kLists, Compare::kAll);
    other->bind(Need::kLists, Compare::kAll);
    if (!model().same_as(other->model()) || by_distance() != other->by_distance())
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
    auto& other = const_cast<IndexIVFRslm&>(check_same_training(index));
    const TwoTurns turns(guarded_.gate, other.guarded_.gate);
    check_compatible_for_merge(other);
    Writer writer(*this);
    check_writable(*other.invlists);
    if (&writer.lists() == &uncapped(*other.invlists)) fail("the indexes share their inverted lists");
    const ListsView from(uncapped(*other.invlists));
    std::vector<idx_t> ids, lists, offsets;
    for (size_t list = 0; list < nlist; list++) {
        for (size_t i = 0; i < from.size(list); i++)
            ids.push_back(idx_t(uint64_t(from.id(list, i)) + uint64_t(add_id)));
        offsets.push_back(idx_t(lists.size()));
        lists.resize(ids.size(), idx_t(list));
    }
    const auto find = [&](size_t begin, size_t end, idx_t* to) {
        std::copy(&lists[begin], lists.data() + end, to);
    };
    std::optional<rslm::BorrowedRows> borrowed;
    append(writer, ids.size(), ids.data(), nullptr, find,
           [&](size_t begin, size_t end, const idx_t*, uint8_t* rows) {
               for (size_t i = begin; i < end; i++) {
                   const size_t list = size_t(lists[i]);
                   if (!borrowed || borrowed->list != list) {
                       borrowed.reset();
                       borrowed.emplace(from, list, from.rows(list));
                   }
                   rows = std::copy_n(borrowed->data + (i - offsets[list]) * code_size, code_size, rows);
               }
           });
    borrowed.reset();
    const idx_t skipped = other.ntotal - idx_t(ids.size());
    other.reset();  // with this gate open, as a selector in a search of the other may be reading here
    const rslm::Gate::Closed closed(guarded_.gate);
    ntotal += skipped;
}

void IndexIVFRslm::copy_subset_to(faiss::IndexIVF& index, faiss::InvertedLists::subset_type_t type, idx_t a1,
                                  idx_t a2) const {
    auto& other = const_cast<IndexIVFRslm&>(check_same_training(index));
    const TwoTurns turns(guarded_.gate, other.guarded_.gate);
    check_writable(*other.invlists);
    const bool divides = type == faiss::InvertedLists::SUBSET_TYPE_ID_MOD ||
                         type == faiss::InvertedLists::SUBSET_TYPE_INVLIST_FRACTION;
    if (divides && a1 < 1) fail("this kind of subset needs a1 of at least 1");
    if (ntotal == 0) return;
    // Faiss picks the subset, into lists that nobody reads.
    IndexIVFRslm subset(quantizer, idx_t(nlist), codec_, "", metric_type);
    static_cast<ModelledLists*>(subset.invlists)->store->set_model(binding_.model);
    IndexIVF::copy_subset_to(subset, type, a1, a2);
    Writer writer(other);
    const ListsView from(*subset.invlists);
    try {
        for (size_t list = 0; list < nlist; list++) {
            const std::vector<idx_t> lists(from.size(list), idx_t(list));
            std::vector<idx_t> ids(lists.size());
            for (size_t i = 0; i < ids.size(); i++) ids[i] = from.id(list, i);
            writer.make_room(lists.size(), lists.data());
            writer.append(
                {ids.size(), lists.data(), ids.data(), rslm::BorrowedRows(from, list, from.rows(list)).data});
            subset.invlists->resize(list, 0);
        }
        writer.settle(TrainingThreads());
    } catch (...) {
        writer.undo();
        throw;
    }
}

void IndexIVFRslm::check_refittable() const {
    const Reader reader(*this, Need::kLists);
    if (dynamic_cast<const MappedInvertedLists*>(invlists)) refuse_change();
    if (!dynamic_cast<const BlockedInvertedLists*>(invlists) || !own_invlists)
        fail("only an index that owns lists of its own kind can be rebalanced: clone_index makes one");
}

void IndexIVFRslm::take_over(IndexIVFRslm& other) {
    const TwoTurns turns(guarded_.gate, other.guarded_.gate);
    check_refittable();
    other.check_refittable();
    other.bind(Need::kStore);
    auto *lists = static_cast<BlockedInvertedLists*>(invlists),
         *theirs = static_cast<BlockedInvertedLists*>(other.invlists);
    if (&other == this || !other.own_fields || other.token() != token() || other.d != d ||
        other.metric_type != metric_type)
        fail("an index can take over only from another of the same kind, which owns its quantizer");
    auto empty = std::make_shared<rslm::ListStore>(other.nlist);
    const auto old = lists->store;  // which is freed once the gate is open again
    faiss::DirectMap old_map = {};
    former_quantizers_.reserve(former_quantizers_.size() + 1);

    const rslm::Gate::Closed closed(guarded_.gate), others_closed(other.guarded_.gate);
    if (own_fields) former_quantizers_.emplace_back(quantizer);
    quantizer = std::exchange(other.quantizer, nullptr);
    own_fields = true;
    quantizer_trains_alone = other.quantizer_trains_alone;
    lists->nlist = nlist = other.nlist;
    lists->store = std::exchange(theirs->store, empty);
    ntotal = std::exchange(other.ntotal, 0);
    old_map = std::exchange(direct_map, std::move(other.direct_map));
    other.direct_map.clear();
    other.is_trained = false;
    codec_ = other.codec_;
    assignment_ = other.assignment_;
    restore_spill(other.spill_, other.spill_cutoff_);
    links_ = other.links_;
    nprobe = other.nprobe;
    probe_margin = other.probe_margin;
    k_factor = other.k_factor;
    longest_vector = other.longest_vector;
    fitted_list_length = other.fitted_list_length;
    arrivals = other.arrivals;
    guarded_.set_target(other.guarded_.held_target());
    binding_.model = std::move(other.binding_.model);
    binding_.store = std::move(other.binding_.store);
    binding_.quantizer = other.binding_.quantizer;
    binding_.followed = other.binding_.followed;
    binding_.viewed = nullptr;
    binding_.copies = nullptr;
}

void IndexIVFRslm::reserve_list(idx_t list, idx_t size) {
    const auto turn = turn_at(guarded_.gate);
    bind(Need::kLists);
    reporting([&] { model().check_list(list); });
    check_count(size);
    const rslm::Gate::Closed closed(guarded_.gate);
    if (auto* blocked = dynamic_cast<BlockedInvertedLists*>(invlists))
        reporting([&] { blocked->store->reserve(list, size); });
}

void IndexIVFRslm::map_lists(int descriptor, const idx_t* sizes, const idx_t* id_offsets,
                             const idx_t* code_offsets) {
    const auto turn = turn_at(guarded_.gate);
    if (ntotal > 0) fail("only an empty index can take its lists from a file");
    bind(Need::kLists);
    const auto mapped = reporting([&] {
        return std::make_shared<rslm::MappedLists>(nlist, code_size, descriptor, sizes, id_offsets,
                                                   code_offsets);
    });
    const auto over = std::make_shared<rslm::ListStore>(binding_.model, mapped, true);
    const rslm::Gate::Closed closed(guarded_.gate);
    replace_invlists(new MappedInvertedLists(nlist, code_size, over), true);
    for (size_t list = 0; list < nlist; list++) ntotal += sizes[list];
}

}  // namespace faiss_rslm
