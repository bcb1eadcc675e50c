#include "index/list_views.h"

#include <typeinfo>

namespace faiss_rslm {
namespace {

template <class View>
const View* view_as(const faiss::InvertedLists& lists) {
    return typeid(lists) == typeid(View) ? static_cast<const View*>(&lists) : nullptr;
}

}  // namespace

faiss::InvertedLists& uncapped(faiss::InvertedLists& lists) {
    const auto* capped = view_as<faiss::CappedInvertedLists>(lists);
    return capped ? uncapped(*capped->il0) : lists;
}

void for_each_source(const faiss::InvertedLists& lists, size_t list,
                     const std::function<void(const faiss::InvertedLists&, size_t)>& visit) {
    if (lists.use_iterator || lists.list_size(list) == 0) return;
    if (const auto* capped = view_as<faiss::CappedInvertedLists>(lists)) {
        for_each_source(*capped->il0, list, visit);
    } else if (const auto* stopped = view_as<faiss::StopWordsInvertedLists>(lists)) {
        for_each_source(*stopped->il0, list, visit);
    } else if (const auto* masked = view_as<faiss::MaskedInvertedLists>(lists)) {
        for_each_source(masked->il0->list_size(list) > 0 ? *masked->il0 : *masked->il1, list, visit);
    } else if (const auto* slice = view_as<faiss::SliceInvertedLists>(lists)) {
        for_each_source(*slice->il, size_t(slice->i0) + list, visit);
    } else if (const auto* joined = view_as<faiss::HStackInvertedLists>(lists)) {
        for (const faiss::InvertedLists* part : joined->ils) for_each_source(*part, list, visit);
    } else if (const auto* stacked = view_as<faiss::VStackInvertedLists>(lists)) {
        auto part = stacked->ils.begin();
        for (; list >= (*part)->nlist; ++part) list -= (*part)->nlist;
        for_each_source(**part, list, visit);
    } else {
        visit(lists, list);
    }
}

}  // namespace faiss_rslm
