#include "storage/id_list.h"

#include <algorithm>
#include <mutex>

namespace rslm {
namespace {

std::mutex& mutex_of(const IdList* list) {
    static std::mutex mutexes[61];
    return mutexes[reinterpret_cast<uintptr_t>(list) % std::size(mutexes)];
}

bool all_fit(const int64_t* ids, size_t count) {
    return std::all_of(ids, ids + count, [](int64_t id) { return uint64_t(id) <= UINT32_MAX; });
}

}  // namespace

void IdList::copy_to_wide() const {
    wide_.resize(narrow_.size());
    std::copy_n(narrow_.data(), narrow_.size(), wide_.data());
}

void IdList::stay_wide() const {
    if (loans_ == 0) copy_to_wide();
    is_wide_ = true;
    narrow_ = {};
}

void IdList::reserve(size_t capacity, Arena* arena) {
    if (!is_wide_ && loans_ > 0 && capacity > wide_.size()) stay_wide();
    is_wide_ ? void(wide_.ensure(capacity, arena)) : void(narrow_.ensure(capacity, arena));
}

void IdList::admit(const int64_t* ids, size_t count) {
    if (!is_wide_ && !all_fit(ids, count)) stay_wide();
}

void IdList::write(size_t offset, size_t count, const int64_t* ids) {
    admit(ids, count);
    if (is_wide_ || loans_ > 0) {
        std::memmove(&wide_[offset], ids, count * sizeof *ids);
    } else {
        for (size_t i = 0; i < count; i++) narrow_[offset + i] = uint32_t(ids[i]);
    }
}

int64_t IdList::lent_id(size_t offset) const {
    const std::lock_guard<std::mutex> lock(mutex_of(this));
    return loans_ > 0 ? wide_[offset] : narrow_[offset];
}

const int64_t* IdList::lend() const {
    if (is_wide_ || narrow_.size() == 0) return wide_.data();
    const std::lock_guard<std::mutex> lock(mutex_of(this));
    if (loans_ == 0) copy_to_wide();
    __atomic_store_n(&loans_, loans_ + 1, __ATOMIC_RELEASE);
    return wide_.data();
}

void IdList::give_back(const int64_t* ids) const {
    if (is_wide_) return;
    const std::lock_guard<std::mutex> lock(mutex_of(this));
    if (loans_ == 0 || ids != wide_.data()) return;
    if (loans_ == 1) {
        if (!std::equal(ids, ids + wide_.size(), narrow_.data())) {  // written to, so nobody else is reading
            if (!all_fit(ids, wide_.size())) return stay_wide();
            for (size_t i = 0; i < wide_.size(); i++) narrow_[i] = uint32_t(ids[i]);
        }
        wide_ = {};
    }
    __atomic_store_n(&loans_, loans_ - 1, __ATOMIC_RELEASE);
}

}  // namespace rslm
