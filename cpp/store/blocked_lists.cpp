#include "store/blocked_lists.h"

#include <algorithm>
#include <stdexcept>

namespace rslm {
namespace {

// Lists are copied into their new room this many bytes at a time, which bounds the memory held twice.
constexpr size_t kGrownAtOnce = 8 << 20;
// The work of moving a byte into a block, as Workers counts it.
constexpr size_t kWritingWork = 32;

}  // namespace

std::vector<Growth> growth_of(size_t nlist, size_t n, const int64_t* lists) {
    std::vector<Growth> growth;
    if (n < nlist / 16) {  // too few to be worth a pass over all lists
        std::vector<int64_t> sorted(lists, lists + n);
        std::sort(sorted.begin(), sorted.end());
        for (int64_t list : sorted) {
            if (list < 0) continue;
            if (growth.empty() || growth.back().list != list) growth.push_back({uint32_t(list), 0});
            growth.back().count++;
        }
        return growth;
    }
    std::vector<uint32_t> counts(nlist);
    for (size_t i = 0; i < n; i++) {
        if (lists[i] >= 0) counts[lists[i]]++;
    }
    for (uint32_t list = 0; list < nlist; list++) {
        if (counts[list] > 0) growth.push_back({list, counts[list]});
    }
    return growth;
}

const ListFormat& BlockedLists::format() const {
    if (!format_) throw std::logic_error("the index is not trained");
    return *format_;
}

void BlockedLists::set_format(const ListFormat& format) {
    format_ = &format;
}

bool BlockedLists::holds_nothing() const {
    return std::all_of(lists_.begin(), lists_.end(), [](const List& list) { return list.codes.size() == 0; });
}

const uint8_t* BlockedLists::unpack(size_t list, size_t offset, size_t count) const {
    std::unique_ptr<uint8_t[]> rows(new uint8_t[count > 0 ? count * format().row_size : 0]);
    if (count > 0) read(format(), list, offset, count, rows.get());
    return rows.release();
}

void BlockedLists::make_room(const std::vector<Growth>& growth, Gate* gate, const Workers& workers) {
    const auto bytes_for = [&](Growth more) {
        const List& list = lists_[more.list];
        return list.codes.bytes_to_reserve(format(), list.codes.size() + more.count,
                                           wide_ids_ ? 8 : list.ids.id_bytes());
    };
    size_t total = 0;
    for (Growth more : growth) total += bytes_for(more);
    const Arena::Handle arena(total);
    for (auto next = growth.begin(); next != growth.end();) {
        std::vector<Growth> group;
        size_t bytes = 0;
        for (; next != growth.end() && bytes < kGrownAtOnce; ++next) {
            if (bytes_for(*next) > 0) group.push_back(*next);
            bytes += bytes_for(*next);
        }
        if (group.empty()) return;
        std::vector<BlockedCodes> grown(group.size());
        workers.share_whole(group.size(), bytes / group.size(), [&](size_t begin, size_t end) {
            for (size_t i = begin; i < end; i++) {
                const BlockedCodes& codes = lists_[group[i].list].codes;
                grown[i] = codes.grown(format(), codes.size() + group[i].count, arena.get());
            }
        });
        const MaybeClosed closed(gate);
        for (size_t i = 0; i < group.size(); i++) {
            List& list = lists_[group[i].list];
            if (wide_ids_) list.ids.widen();
            list.ids.reserve(grown[i].capacity(), arena.get());
            std::swap(list.codes, grown[i]);
        }
    }
}

void BlockedLists::append(const Arrivals& arrivals, Gate* gate, const Workers& workers,
                          const std::function<void(const size_t*)>& published) {
    const size_t n = arrivals.count, d = format().codec().d, row_size = format().row_size;
    const int64_t* lists = arrivals.lists;
    std::vector<Penalties> penalties(n);
    if (format().model.l2) {
        workers.share(n, (format().codec().needs_training() ? d : 16) * d, 0, [&](size_t begin, size_t end) {
            for (size_t i = begin; i < end; i++) {
                if (lists[i] >= 0)
                    penalties[i] =
                        format().penalties(arrivals.rows + i * row_size, lists[i], thread_scratch(d));
            }
        });
    }
    std::vector<size_t> offsets(n);
    const MaybeClosed closed(gate);
    workers.share_whole(
        lists_.size(), kWritingWork * n * row_size / lists_.size(), [&](size_t begin, size_t end) {
            for (size_t i = 0; i < n; i++) {
                if (size_t(lists[i]) - begin >= end - begin) continue;
                offsets[i] = size(lists[i]);
                write(lists[i], offsets[i], 1, arrivals.ids + i, arrivals.rows + i * row_size, &penalties[i]);
            }
        });
    published(offsets.data());
}

void BlockedLists::reserve(size_t list, size_t size) {
    List& entries = lists_[list];
    entries.codes.reserve(format(), size);
    entries.ids.reserve(entries.codes.capacity());
}

void BlockedLists::resize(size_t list, size_t size) {
    if (size == 0) {
        lists_[list] = {};
        return;
    }
    reserve(list, size);
    lists_[list].codes.resize(format(), size);
}

void BlockedLists::write(size_t list, size_t offset, size_t count, const int64_t* ids, const uint8_t* rows,
                         const Penalties* known) {
    List& entries = lists_[list];
    Scratch& scratch = thread_scratch(format().codec().d);
    reserve(list, offset + count);
    entries.ids.write(offset, count, ids);
    entries.codes.resize(format(), std::max(size(list), offset + count));
    entries.codes.write(format(), list, offset, count, rows, scratch, known);
}

void BlockedLists::take_out(size_t list, size_t offset) {
    const size_t last = size(list) - 1;
    if (offset < last) {
        lists_[list].codes.move(format(), list, last, offset, thread_scratch(format().codec().d));
        set_id(list, offset, id(list, last));
    }
    resize(list, last);
}

void BlockedLists::assign(size_t list, const BlockedLists& other) {
    std::vector<int64_t> ids(other.size(list));
    for (size_t i = 0; i < ids.size(); i++) ids[i] = other.id(list, i);
    resize(list, ids.size());
    if (ids.empty()) return;
    lists_[list].ids.write(0, ids.size(), ids.data());
    lists_[list].codes.assign(format(), other.lists_[list].codes);
}

}  // namespace rslm
