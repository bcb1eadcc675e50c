"""`rebalance`, and the commands that go with it."""

import faiss
import numpy as np
import pytest
from features import work_of
from numpy.testing import assert_allclose, assert_array_equal
from tuned import clustered, filled, recall

import faiss_rslm
from faiss_rslm import auto_index, read_index, rebalance, serialize_index, write_index
from faiss_rslm.auto import rebalancing
from faiss_rslm.cli import main
from faiss_rslm.vector_files import normalized

X, QUERIES = clustered(48_000, 1, 32), clustered(1000, 2, 32)
IDS = np.arange(len(X)) * 3 + 2**40
FIRST = 2400


def grown(description="IVF8,Rslm16B+R8_spill_links8", metric=faiss.METRIC_L2, rows=12_000):
    index = filled(description, metric, X[:FIRST], IDS[:FIRST])
    faiss_rslm.tune(index, X[:FIRST], ids=IDS[:FIRST], recall=0.95 if "+" in description else 0.5)
    index.add_with_ids(X[FIRST:rows], IDS[FIRST:rows])
    return index


@pytest.mark.parametrize("by_topic", [False, True])
def test_an_index_that_grows_twentyfold_stays_close_to_a_fresh_one(by_topic, monkeypatch):
    monkeypatch.setattr("faiss_rslm.auto.designs._MOST_WITHOUT_LISTS", 1000)
    x = X[np.argsort(faiss.knn(X, X[:20], 1)[1].ravel(), kind="stable")] if by_topic else X
    index, changes = auto_index(x[:FIRST], ids=IDS[:FIRST]), 0
    for first in range(FIRST, len(x), FIRST):
        index.add_with_ids(x[first : first + FIRST], IDS[first : first + FIRST])
        changes += rebalance(index)
    assert 2 <= changes <= 9 and not rebalance(index)
    assert recall(index, x, QUERIES, ids=IDS) > 0.94
    assert work_of(index, QUERIES)[1] < 1.6 * work_of(auto_index(x), QUERIES)[1]


@pytest.mark.parametrize("second", ["R8", "36B"])
def test_ten_forced_rounds_lose_next_to_nothing(second, metric, small_exams):
    def ceiling():
        everything = faiss_rslm.IVFRslmSearchParameters(nprobe=10**6, probe_margin=np.inf, k_factor=50)
        return recall(index, X[:6000], QUERIES, params=everything)

    index = filled(f"IVF16,Rslm16B+{second}", metric, X[:6000])
    before = ceiling()
    for _ in range(10):
        assert rebalance(index, force=True)
    assert ceiling() > before - 0.005


def test_a_short_code_is_left_as_it_is():
    index = grown("IVF4,Rslm2G")
    before = serialize_index(index)
    with pytest.warns(UserWarning, match="Rslm2G is too short to be coded again"):
        assert not rebalance(index, force=True)
    assert_array_equal(serialize_index(index), before)


@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_ids_the_direct_map_and_a_transform_stay(kind):
    index = filled("L2norm,IVF4_Near,Rslm16B+R8_spill30_links8", faiss.METRIC_INNER_PRODUCT, X[:9000])
    ivf = faiss_rslm.downcast_index(index.index)
    ivf.set_direct_map_type(kind)
    assert rebalance(index, force=True)
    assert (ivf.direct_map.type, ivf.links, ivf.by_distance, ivf.spill) == (kind, 8, True, pytest.approx(0.3))
    assert ivf.nlist == ivf.quantizer.ntotal > 4
    assert_allclose(ivf.reconstruct_batch(np.arange(9000)), normalized(X[:9000]), atol=0.01)
    index.add(X[9000:9100])
    assert_array_equal(index.search(9 * X[9000:9100], 1)[1].ravel(), np.arange(9000, 9100))


def test_a_shared_quantizer_is_left_to_the_other_index():
    other = filled("IVF4,Flat", x=X[:3000])
    index = faiss_rslm.IndexIVFRslm(other.quantizer, 32, 4, "Rslm16B+R8")
    index.train(X[:3000])
    index.add(X[:9000])
    before = faiss.serialize_index(other)
    assert rebalance(index, force=True) and index.nlist > 4
    assert_array_equal(faiss.serialize_index(other), before)


def test_settings_made_by_hand_stay_so():
    index = grown()
    index.k_factor, index.probe_margin = 7, np.inf
    assert rebalance(index, force=True)
    assert (index.k_factor, index.probe_margin, index.target_recall) == (7, np.inf, pytest.approx(0.95))


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_call_changes_nothing(error, monkeypatch):
    def fail(*arguments, **options):
        raise error

    index = grown()
    before = serialize_index(index)
    monkeypatch.setattr(rebalancing, "tune_to", fail)
    with pytest.raises(error):
        rebalance(index, force=True)
    assert_array_equal(serialize_index(index), before)
    index.add_with_ids(X[-5:], IDS[-5:])


def test_what_has_no_lists_or_is_not_ours():
    assert not rebalance(filled("Rslm4", x=X[:2000]), force=True)
    assert not rebalance(faiss_rslm.index_factory(32, "IVF8,Rslm16B+R8"), force=True)
    with pytest.raises(TypeError, match="takes an Rslm index, not IndexFlatL2"):
        rebalance(faiss.IndexFlatL2(4))


def test_a_mapped_index_is_refused(tmp_path):
    write_index(grown(), tmp_path / "a.index")
    with pytest.raises(RuntimeError, match="mapped|memory"):
        rebalance(read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP), force=True)


def test_info_tells_of_outgrown_lists_and_the_command_mends_them(tmp_path, capsys):
    def run(*words):
        status = main([*words, str(path)])
        return status, "".join(capsys.readouterr())

    write_index(grown(rows=len(X)), path := tmp_path / "a.index")
    assert "outgrown its lists" in run("info")[1]
    assert "new lists in place of 8" in run("rebalance")[1]
    assert "outgrown its" not in run("info")[1]
    assert recall(read_index(path), X, QUERIES, ids=IDS) > 0.94
    mended = path.read_bytes()
    assert "nothing to gain" in run("rebalance")[1]
    assert path.read_bytes() == mended and [file.name for file in tmp_path.iterdir()] == ["a.index"]

    write_index(grown("IVF4,Rslm2G", rows=len(X)), path)
    status, printed = run("rebalance")
    assert status != 0 and "too short" in printed


@pytest.mark.parametrize(("max_bytes", "spill"), [(None, 0.3), (100, 0)])
def test_an_index_from_auto_index_gets_the_copies_that_its_memory_allows(max_bytes, spill, small_exams):
    index = filled("IVF8,Rslm36B+R8", x=X[:12_000])
    index._max_bytes = auto_index(X[:12_000], max_bytes=max_bytes, recall=0.8)._max_bytes
    index = faiss_rslm.clone_index(index)
    assert rebalance(index, force=True) and index.spill == pytest.approx(spill)
