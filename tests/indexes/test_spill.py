"""Second lists, and queries that stop early."""

import faiss
import numpy as np
import pytest
from framing import frame, unframe
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from samples import assert_same, exact_scores, hits

import faiss_rslm
from faiss_rslm import IVFRslmSearchParameters, clone_index, index_factory, read_index, serialize_index, write_index

D, N, NLIST = 24, 12_000, 64
_rng = np.random.default_rng(0)
_all = _rng.standard_normal((N + 300, D)) * (1 + np.arange(D)) ** -0.5 + 0.2 * _rng.standard_normal((1, D))
_all = (_all / np.linalg.norm(_all, axis=1, keepdims=True)).astype(np.float32)
X, QUERIES = _all[:N], _all[N:]
CODECS = pytest.mark.parametrize("codec", ["Rslm4G_spill", "Rslm12B+28B_spill30"])
_trained = {}


def empty(codec, metric=faiss.METRIC_L2):
    if (codec, metric) not in _trained:
        _trained[codec, metric] = index_factory(D, f"IVF{NLIST},{codec}", metric)
        _trained[codec, metric].train(X)
    index = clone_index(_trained[codec, metric])
    index.nprobe = 3
    return index


def filled(codec, metric=faiss.METRIC_L2):
    index = empty(codec, metric)
    index.add(X)
    return index


def recall_and_work(index, allowed=slice(None), **options):
    truth = np.arange(N)[allowed][faiss.knn(QUERIES, X[allowed], 10, index.metric_type)[1]]
    faiss.cvar.indexIVF_stats.reset()
    labels = index.search(QUERIES, 10, params=IVFRslmSearchParameters(**options))[1]
    return faiss.eval_intersection(labels, truth) / truth.size, faiss.cvar.indexIVF_stats.ndis / len(QUERIES)


def members(lists, number):
    size = lists.list_size(int(number))
    return np.array([lists.get_single_id(int(number), offset) for offset in range(size)], int)


@pytest.mark.parametrize(("suffix", "share"), [("", 0), ("_spill", 1), ("_spill30", 0.3), ("_spill100", 1)])
def test_the_share_is_met_and_each_vector_counts_once(suffix, share, metric):
    index, plain = filled(f"Rslm2G{suffix}", metric), filled("Rslm2G", metric)
    assert (index.codec, index.ntotal, index.spill) == ("Rslm2G", N, pytest.approx(share))
    assert all(np.array_equal(members(index.invlists, i), members(plain.invlists, i)) for i in range(0, NLIST, 7))
    assert recall_and_work(index, nprobe=NLIST)[1] == pytest.approx(N * (1 + share), rel=0.02)


@pytest.mark.parametrize("codec", ["Rslm2G_spill", "Rslm12B+28B_spill30", "Rslm1G+4G_spill"])
def test_results_are_exact_over_both_lists_of_each_vector(codec, metric):
    index = filled(codec, metric)
    sign = 1 if metric == faiss.METRIC_L2 else -1
    costs = sign * exact_scores(QUERIES[:20], index.reconstruct_n(0, N), metric)
    own = [members(index.invlists, number) for number in range(NLIST)]
    k, index.k_factor = (10, 1e6) if "+" in codec else (N, 1)
    distances, labels = index.search(QUERIES[:20], k)
    for row, probed in enumerate(index.quantizer.search(QUERIES[:20], 3)[1]):
        places = np.concatenate([members(index._copy_lists(), number) for number in probed])
        reached = np.union1d(
            np.concatenate([own[number] for number in probed]),
            [own[place >> 32][place & 0xFFFFFFFF] for place in places],
        ).astype(int)
        found = labels[row][labels[row] >= 0]
        assert len(set(found)) == len(found) == min(k, len(reached))
        assert_allclose(sign * distances[row, : len(found)], costs[row, found], atol=1e-5)
        assert_allclose(costs[row, found], np.sort(costs[row, reached])[:k], atol=1e-5)
        limit = np.quantile(costs[row], 0.01)
        (within,) = hits(result := index.range_search(QUERIES[row : row + 1], sign * limit))
        assert within == set(reached[costs[row, reached] < limit]) and len(result[2]) == len(within)


def test_spilling_loses_no_result_and_finds_more(metric):
    index = filled("Rslm28B", metric)
    plain = {nprobe: index.search(QUERIES, 10, params=IVFRslmSearchParameters(nprobe=nprobe)) for nprobe in (2, NLIST)}
    recall = recall_and_work(index, nprobe=2)[0]
    index.spill = 1
    spilled = {nprobe: index.search(QUERIES, 10, params=IVFRslmSearchParameters(nprobe=nprobe)) for nprobe in plain}
    assert_equal(spilled[NLIST], plain[NLIST])
    assert ((spilled[2][0] - plain[2][0]) * (1 if metric == faiss.METRIC_L2 else -1) <= 0).all()
    assert recall_and_work(index, nprobe=2)[0] > recall + 0.1


@CODECS
@pytest.mark.parametrize("margin", [np.inf, 1.2])
def test_batches_threads_and_storage_change_nothing(codec, margin, metric, tmp_path):
    index = filled(codec, metric)
    index.nprobe, index.probe_margin, index.k_factor = 20, margin, 3
    selector = faiss.IDSelectorRange(100, 700)
    params = IVFRslmSearchParameters(nprobe=20, sel=selector)
    expected = index.search(QUERIES, 10), index.search(QUERIES, 10, params=params)
    assert ((expected[1][1] >= 100) & (expected[1][1] < 700)).all()
    write_index(index, tmp_path / "a.index")
    rows = faiss.ArrayInvertedLists(NLIST, index.code_size)
    moved = clone_index(index)
    rows.merge_from(moved.invlists, 0)
    moved.replace_invlists(rows, False)
    for other in (index, moved, read_index(tmp_path / "a.index"), read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP)):
        assert_equal((other.search(QUERIES, 10), other.search(QUERIES, 10, params=params)), expected)
        singly = [other.search(query[None], 10) for query in QUERIES[:40]]
        assert_array_equal(np.vstack([labels for _, labels in singly]), expected[0][1][:40])


@CODECS
@pytest.mark.parametrize("array_lists", [False, True])
def test_copies_follow_every_change(codec, array_lists):
    """Whatever the history, the index answers as one that was filled in one step."""
    index, rows = empty(codec), faiss.ArrayInvertedLists(NLIST, empty(codec).code_size)
    if array_lists:
        index.replace_invlists(rows, False)
    x, ids = X[:3000].copy(), np.arange(3000)

    def check():
        fresh = empty(codec)
        fresh.add_with_ids(x[ids], ids)
        assert_same(index.search(QUERIES, 10), fresh.search(QUERIES, 10))
        assert recall_and_work(index, nprobe=NLIST)[1] == recall_and_work(fresh, nprobe=NLIST)[1]

    for part in np.split(ids, [1, 2, 50, 2000]):
        index.add_sa_codes(index.sa_encode(x[part]), part) if part[0] == 50 else index.add_with_ids(x[part], part)
    check()
    index.remove_ids(ids[::3])
    ids = np.delete(ids, np.s_[::3])
    check()
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    x[ids[:300]] = X[5000:5300]
    index.update_vectors(ids[:300], x[ids[:300]])
    index.remove_ids(ids[200:400])
    ids = np.delete(ids, np.s_[200:400])
    check()
    index.set_direct_map_type(faiss.DirectMap.NoMap)
    other = empty(codec)
    other.add_with_ids(x[::3], np.arange(0, 3000, 3))
    index.merge_from(other, 0)
    ids = np.append(ids, np.arange(0, 3000, 3))
    check()
    assert (other.search(QUERIES, 1)[1] == -1).all()
    index.reset()
    index.add_with_ids(x[ids], ids)
    check()


@CODECS
def test_merged_shards_are_the_index_that_one_add_makes(codec, tmp_path):
    faiss_rslm.build_index_file(empty(codec), X, tmp_path / "a.index", shard_size=5000)
    assert (tmp_path / "a.index").read_bytes() == serialize_index(filled(codec)).tobytes()


def test_a_share_can_be_set_at_any_time():
    index = filled("Rslm4G")
    before = serialize_index(index)
    index.spill = 0.5
    assert recall_and_work(index, nprobe=NLIST)[1] == pytest.approx(1.5 * N, rel=0.02)
    index.spill = 0
    assert_array_equal(serialize_index(index), before)
    for wrong in (-0.1, 30, np.nan):
        with pytest.raises(RuntimeError, match="spill must be from 0 to 1"):
            index.spill = wrong
    index.reset()
    index.spill = 0.5
    assert not clone_index(index).is_trained
    index.train(X)
    index.add(X)
    assert recall_and_work(index, nprobe=NLIST)[1] == pytest.approx(1.5 * N, rel=0.02)


@pytest.mark.parametrize(
    "description", ["IVF8,Rslm2_spill0", "IVF8,Rslm2_spill101", "IVF8,Rslm2_spill3x", "Rslm2_spill"]
)
def test_wrong_strings(description):
    with pytest.raises(RuntimeError, match="_spill"):
        index_factory(D, description)


def test_one_list_has_no_second():
    index = index_factory(D, "IVF1,Rslm4_spill")
    index.train(X[:300])
    index.add(X[:300])
    assert_array_equal(clone_index(index).search(X[:5], 1)[1].ravel(), np.arange(5))


@pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP])
def test_wrong_places_in_a_file_nominate_nothing(flag, tmp_path):
    index = filled("Rslm4G_spill")
    header, sections = unframe(serialize_index(index).tobytes())
    assert header["index"]["type"] == "IndexIVFRslm+"
    (tmp_path / "a.index").write_bytes(frame(header, [*sections[:-1], b"\x7f" * len(sections[-1])]))
    damaged, index.spill = read_index(tmp_path / "a.index", flag), 0
    params = IVFRslmSearchParameters(nprobe=3, sel=faiss.IDSelectorRange(0, N))
    assert_equal(damaged.search(QUERIES, 10), index.search(QUERIES, 10))
    assert_equal(damaged.search(QUERIES, 10, params=params), index.search(QUERIES, 10))


def test_a_margin_follows_its_rule(metric):
    index = filled("Rslm4G", metric)
    sign, margin = (1 if metric == faiss.METRIC_L2 else -1), 1.7
    coarse = sign * index.quantizer.search(QUERIES, NLIST)[0]

    def search(query, nprobe, probe_margin=np.inf):
        return index.search(query[None], 10, params=IVFRslmSearchParameters(nprobe=nprobe, probe_margin=probe_margin))

    counts = []
    for query, costs in zip(QUERIES[:60], coarse, strict=False):
        count = 2
        for start, end in ((2, 8), (8, 32), (32, NLIST)):
            distance = sign * search(query, start)[0][0, -1] + (sign < 0)  # the vectors have unit length
            while start <= count < end and (costs[count] - costs[0]) * (count + 1) ** 0.4 <= margin * distance:
                count += 1
        faiss.cvar.indexIVF_stats.reset()
        found = search(query, NLIST, margin)
        assert faiss.cvar.indexIVF_stats.nlist == count
        assert_equal(found, search(query, count))
        counts.append(count)
    assert min(counts) < 8 < max(counts)


@CODECS
def test_under_a_strict_selector_a_query_goes_on_by_itself(codec, metric):
    index = filled(codec, metric)
    index.probe_margin = 1.3
    allowed = np.arange(0, N, 100)
    recall, work = recall_and_work(index, nprobe=NLIST)
    filtered = recall_and_work(index, allowed, nprobe=NLIST, sel=faiss.IDSelectorBatch(allowed))
    assert work < 0.4 * N and recall > 0.85
    assert filtered[0] > recall - 0.02


def test_margins_are_checked_and_saved():
    index = filled("Rslm4G", faiss.METRIC_INNER_PRODUCT)
    assert index.probe_margin == np.inf
    assert unframe(serialize_index(index).tobytes())[0]["index"]["type"] == "IndexIVFRslm"
    index.nprobe, index.probe_margin = NLIST, 0.5
    assert unframe(serialize_index(index).tobytes())[0]["index"]["uses"] == ["probe_margin"]
    copy = clone_index(index)
    assert copy.probe_margin == 0.5
    assert recall_and_work(copy, nprobe=NLIST) == recall_and_work(index, nprobe=NLIST)
    assert recall_and_work(copy, nprobe=NLIST, probe_margin=np.inf)[1] == N
    for index.probe_margin in (-1, np.nan):
        for call in (lambda: index.search(QUERIES, 1), lambda: serialize_index(index)):
            with pytest.raises(RuntimeError, match="probe_margin"):
                call()
