#include "index/index_rslm.h"

#include "index/distances.h"

namespace faiss_rslm {
namespace {

// An add makes this many bytes of codes, and then closes the gate to store them.
constexpr size_t kBytesAtOnce = 1 << 20;

void choose_the_list(rslm::Searcher& searcher, size_t begin, size_t end) {
    searcher.set_lists(1, std::vector<idx_t>(end - begin).data());
}

uint8_t* row_buffer(const rslm::IndexModel& model, rslm::Scratch& scratch) {
    return scratch.rows.ensure(model.codec().code_size);
}

}  // namespace

IndexRslm::IndexRslm(idx_t dimension, const std::string& codec, faiss::MetricType metric)
    : Index(dimension, metric), learnt_(dimension, codec) {
    adopt(learnt_);
    k_factor = default_k_factor(model_->codec());
}

void IndexRslm::adopt(FlatTraining learnt) {
    const float scale = 1;
    auto model = std::make_shared<const rslm::IndexModel>(learnt.codec, is_l2(metric_type), 1,
                                                          learnt.mean.data(), &scale);
    const rslm::Gate::Closed closed(guarded_.gate);
    codes_ = std::make_unique<rslm::FlatCodes>(model->format, prefers_rows_);
    model_ = std::move(model);
    learnt_ = std::move(learnt);
    is_trained = learnt_.codec->is_trained();
}

void IndexRslm::train(idx_t n, const float* x) {
    const auto turn = turn_at(guarded_.gate);
    if (!learnt_.codec->needs_training() || codes_->size() > 0) return;
    if (size_t(d) != learnt_.codec->d) fail("d cannot change once the index is made");
    writable_codes();
    adopt(learnt_.trained(n, x, nullptr, projected));
}

void IndexRslm::set_training(const uint8_t* bytes, size_t size) {
    const auto turn = turn_at(guarded_.gate);
    if (codes_->size() > 0) fail("the training of an index cannot change while it holds vectors");
    adopt(learnt_.loaded(bytes, size));
}

const rslm::IndexModel& IndexRslm::validated_model() const {
    check_trained(model_->codec());
    if (size_t(d) != model_->codec().d || is_l2(metric_type) != model_->l2)
        fail("d and the metric cannot change once the index is made");
    return *model_;
}

void IndexRslm::decode(const uint8_t* row, float* x, rslm::Scratch& scratch) const {
    const rslm::Codec& codec = model_->codec();
    codec.decode(row, codec.needs_training() ? model_->centroid(0) : nullptr, 1, x, scratch);
}

rslm::FlatCodes& IndexRslm::writable_codes() {
    if (codes_->mapped()) refuse_change();
    return *codes_;
}

void IndexRslm::check_range(idx_t first, idx_t n) const {
    const size_t size = codes_->size();
    if (n != 0 && (size_t(first) > size || size_t(n) > size - size_t(first))) {
        fail(std::to_string(n) + " ids from " + std::to_string(first) + " on are not all among the " +
             std::to_string(size) + " in the index");
    }
}

void IndexRslm::append(rslm::FlatCodes& to, size_t n, const RowSource& source) {
    if (n == 0) return;
    const rslm::Codec& codec = validated_model().codec();
    const size_t before = to.size(), size = codec.code_size;
    rslm::Gate* gate = &to == codes_.get() ? &guarded_.gate : nullptr;
    const auto resize = [&](size_t count) {
        to.resize(count);
        if (gate) ntotal = idx_t(count);
    };
    const size_t piece = std::min(n, std::max<size_t>(64, kBytesAtOnce / (size + sizeof(rslm::Penalties))));
    std::vector<uint8_t> rows(piece * size);
    std::vector<rslm::Penalties> penalties(piece);
    // A refiner has rows, and must not stop: the index that it refines has taken the vectors by now.
    const size_t work = prefers_rows_ ? 0 : coding_work(codec);
    try {
        for (size_t first = 0; first < n; first += piece) {
            const size_t count = std::min(piece, n - first);
            if (first > 0 && work > 0) check_interrupt();
            const auto make = [&](size_t i, rslm::Scratch& scratch) {
                uint8_t* row = &rows[i * size];
                std::memmove(row, source(first + i, row, scratch), size);
                if (!to.row_major()) penalties[i] = model_->format.penalties(row, 0, scratch);
            };
            for_each_row(count, codec.d, make, work);
            const rslm::MaybeClosed closed(gate);
            reporting([&] { to.reserve(before + n); });
            resize(before + first + count);
            const auto write = [&](size_t i, rslm::Scratch& scratch) {
                to.write(before + first + i, 1, &rows[i * size], scratch, &penalties[i]);
            };
            for_each_row(count, codec.d, write, 0);
        }
    } catch (...) {
        const rslm::MaybeClosed closed(gate);
        resize(before);
        throw;
    }
}

void IndexRslm::add(idx_t n, const float* x) {
    const auto turn = turn_at(guarded_.gate);
    check_rows(n, validated_model().codec().d, x);
    append(writable_codes(), n, [&](size_t i, uint8_t* row, rslm::Scratch& scratch) {
        model_->encode(x + i * d, 0, projected, row, scratch);
        return row;
    });
}

void IndexRslm::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t*) {
    const auto turn = turn_at(guarded_.gate);
    check_count(n);
    append(writable_codes(), n,
           [&](size_t i, uint8_t*, rslm::Scratch&) { return codes + i * sa_code_size(); });
}

void IndexRslm::reset() {
    const auto turn = turn_at(guarded_.gate);
    const rslm::Gate::Closed closed(guarded_.gate);
    writable_codes().resize(0);
    ntotal = 0;
}

size_t IndexRslm::remove_ids(const faiss::IDSelector& selector) {
    const auto turn = turn_at(guarded_.gate);
    rslm::FlatCodes& codes = writable_codes();
    std::vector<bool> gone(codes.size());  // asked first, as the selector may be Python code that raises
    {
        const rslm::Gate::Reading reading(guarded_.gate);
        for (size_t i = 0; i < gone.size(); i++) gone[i] = selector.is_member(idx_t(i));
    }
    rslm::Scratch& scratch = rslm::thread_scratch(validated_model().codec().d);
    uint8_t* buffer = row_buffer(*model_, scratch);
    const rslm::Gate::Closed closed(guarded_.gate);
    size_t kept = 0;
    for (size_t i = 0; i < gone.size(); i++) {
        if (gone[i]) continue;
        if (kept < i) codes.write(kept, 1, codes.fetch(i, buffer, scratch), scratch);
        kept++;
    }
    codes.resize(kept);
    ntotal = idx_t(kept);
    return gone.size() - kept;
}

void IndexRslm::check_compatible_for_merge(const faiss::Index& index) const {
    const auto* other = dynamic_cast<const IndexRslm*>(&index);
    if (!other) fail("the other index is not an IndexRslm");
    if (other == this) fail("the other index is this one");
    const TwoTurns turns(guarded_.gate, other->guarded_.gate);
    if (other->token() != token() || other->metric_type != metric_type || other->d != d)
        fail("the indexes differ in codec, metric or d");
    if (!validated_model().same_as(other->validated_model()))
        fail("the indexes differ in training: train one, and clone it for the other");
}

void IndexRslm::merge_from(faiss::Index& index, idx_t add_id) {
    check_compatible_for_merge(index);
    if (add_id != 0) fail("a flat index numbers its vectors itself: add_id must be 0");
    auto& other = static_cast<IndexRslm&>(index);
    const TwoTurns turns(guarded_.gate, other.guarded_.gate);
    const rslm::FlatCodes& from = other.writable_codes();
    append(writable_codes(), from.size(),
           [&](size_t i, uint8_t* row, rslm::Scratch& scratch) { return from.fetch(i, row, scratch); });
    index.reset();
}

void IndexRslm::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    const size_t code_size = sa_code_size();
    check_rows(n, validated_model().codec().d, x);
    for_each_row(n, model_->codec(), [&](size_t i, rslm::Scratch& scratch) {
        model_->encode(x + i * d, 0, projected, codes + i * code_size, scratch);
    });
}

void IndexRslm::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    const rslm::Codec& codec = validated_model().codec();
    check_count(n);
    for_each_row(n, model_->codec(), [&](size_t i, rslm::Scratch& scratch) {
        decode(codes + i * codec.code_size, x + i * d, scratch);
    });
}

void IndexRslm::reconstruct_n(idx_t first, idx_t n, float* x) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    validated_model();
    check_range(first, n);
    for_each_row(n, model_->codec(), [&](size_t i, rslm::Scratch& scratch) {
        decode(codes_->fetch(first + i, row_buffer(*model_, scratch), scratch), x + i * d, scratch);
    });
}

void IndexRslm::copy_codes(idx_t first, idx_t n, uint8_t* codes) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    const size_t code_size = sa_code_size();
    check_range(first, n);
    for_each_row(n, validated_model().codec(), [&](size_t i, rslm::Scratch& scratch) {
        uint8_t* to = codes + i * code_size;
        std::memmove(to, codes_->fetch(first + i, to, scratch), code_size);
    });
}

void IndexRslm::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                       const faiss::SearchParameters* params) const {
    in_spans(n, [&](size_t first) {
        const rslm::Gate::Reading reading(guarded_.gate);
        const rslm::Target& target = guarded_.held_target();
        rslm::Settings settings{1, INFINITY, k_factor};
        const float recall = resolve(target, settings, params, false);
        rslm::Request request = make_request(k, settings.k_factor, params);
        use_cache(request, params, *codes_);
        if (recall > 0) request.k_factor = target.calibration->plain(float(k), recall).k_factor;
        const size_t count = span_size(validated_model(), request, size_t(n) - first);
        search_lists(*model_, *codes_, request, idx_t(count), x + first * d, distances + first * k,
                     labels + first * k, choose_the_list, &guarded_.gate);
        return count;
    });
}

void IndexRslm::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                       float* vectors, const faiss::SearchParameters* params) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    Index::search_and_reconstruct(n, x, k, distances, labels, vectors, params);
}

void IndexRslm::search1(const float* x, faiss::ResultHandler& handler,
                        faiss::SearchParameters* params) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    const rslm::Searcher::Lease searcher;
    searcher->load(validated_model(), 1, x, check_interrupt);
    offer_list(*searcher, model_->l2, *codes_, 0, params ? params->sel : nullptr, handler);
}

void IndexRslm::range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                             const faiss::SearchParameters* params) const {
    const rslm::Gate::Reading reading(guarded_.gate);
    range_search_lists(validated_model(), *codes_, make_request(1, k_factor, params), 0, n, x, radius,
                       *result, choose_the_list, &guarded_.gate);
}

faiss::DistanceComputer* IndexRslm::get_distance_computer() const {
    const rslm::Gate::Reading reading(guarded_.gate);
    validated_model();
    return new Distances(model_, codes_);
}

void IndexRslm::set_row_major(bool row_major) {
    const auto turn = turn_at(guarded_.gate);
    if (row_major == is_row_major()) return;
    const rslm::FlatCodes& from = writable_codes();
    auto converted = std::make_unique<rslm::FlatCodes>(model_->format, row_major);
    append(*converted, from.size(),
           [&](size_t i, uint8_t* row, rslm::Scratch& scratch) { return from.fetch(i, row, scratch); });
    const rslm::Gate::Closed closed(guarded_.gate);
    codes_ = std::move(converted);
    prefers_rows_ = row_major;
}

void IndexRslm::reserve(idx_t size) {
    const auto turn = turn_at(guarded_.gate);
    const rslm::Gate::Closed closed(guarded_.gate);
    check_count(size);
    reporting([&] { writable_codes().reserve(size); });
}

void IndexRslm::map_codes(int descriptor, idx_t offset, idx_t count) {
    const auto turn = turn_at(guarded_.gate);
    const rslm::Gate::Closed closed(guarded_.gate);
    if (count > 0) validated_model();
    if (codes_->size() > 0) fail("only an empty index can take its codes from a file");
    codes_ = reporting(
        [&] { return std::make_unique<rslm::FlatCodes>(model_->format, descriptor, offset, count); });
    ntotal = count;
}

}  // namespace faiss_rslm
