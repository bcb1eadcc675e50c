"""`convert`, and an index file as DATA: the same vectors, ids and metric, out of any index that can give them back."""

from contextlib import nullcontext

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from faiss_rslm import convert, downcast_index, index_factory, read_index, serialize_index, write_index
from faiss_rslm.cli import main
from faiss_rslm.vector_files import open_vectors

X = np.random.default_rng(0).standard_normal((400, 16), np.float32)
IDS = np.random.default_rng(1).permutation(len(X)) * 2**33 + 5
EXACT = ["Flat", "IDMap2,Flat", "IVF4,Flat", "IDMap,IVF4,Flat", "IDMap,HNSW8", "NSG16", "IMI2x1,Flat"]
EXACT += ["Pad20,RR,IVF4,Flat", "IDMap,PCA8,IVF4,SQ4,RFlat", "L2norm,IVF4,Flat", "PCAW8,L2norm,IDMap,Flat"]
EXACT += ["PQ16x4fs_64,RFlat"]
LOSSY = ["SQ8", "PQ8x4np", "PQ8x4fs", "HNSW8,SQ8", "IVF4,SQ8", "IVF4,PQ8x4np", "IVF4,PQ8x4fs", "IVF4,PQ8x4fsr"]
LOSSY += ["IVF4,Rslm2G+2G", "Rslm4", "IVF4,PQ4x4fs,Refine(SQ8)"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def old(description, metric=faiss.METRIC_L2):
    """An index as its owner would load it, with ids of its own if it can have them; and those ids."""
    index = index_factory(X.shape[1], description, metric)
    index.train(X)
    has_ids = "IDMap" in description or (("IVF" in description or "IMI" in description) and "Refine" not in description)
    index.add_with_ids(X, IDS) if has_ids else index.add(X)
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = 4
    write_index(index, "old.index")
    return read_index("old.index"), IDS if has_ids else np.arange(len(X))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("description", EXACT)
def test_floats_come_back_with_their_ids_and_metric(description, metric):
    if (description, metric) == ("IMI2x1,Flat", faiss.METRIC_INNER_PRODUCT):
        description = "IVF4_HNSW4,Flat"
    index, ids = old(description, metric)
    before = serialize_index(index)
    loses_add = ids is IDS and "IDMap" not in description
    with pytest.warns(match=": add raises, as it needs add_with_ids[.]") if loses_add else nullcontext():
        new = convert(index, "Flat")
    assert_array_equal(serialize_index(index), before)
    assert (new.d, new.ntotal, new.metric_type) == (16, 400, metric)

    exact = faiss.index_factory(
        16, description.partition("L2norm,")[0] + "L2norm,Flat" if "L2norm" in description else "Flat", metric
    )
    exact.train(X)
    exact.add(X)
    (scores, found), (right_scores, right) = new.search(3 * X[:20], 5), exact.search(3 * X[:20], 5)
    assert_array_equal(found, ids[right])
    assert_allclose(scores, right_scores, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("description", LOSSY)
def test_codes_come_back_with_a_warning(description):
    index, ids = old(description)
    with pytest.warns(UserWarning, match="only approximations"):
        new = convert(index, "IVF2,Rslm4G")
    assert (new.search(X, 1)[1].ravel() == ids).mean() > 0.97
    file = open_vectors("old.index")
    assert_array_equal(file.ids_of(np.arange(400)), np.sort(ids))
    assert np.linalg.norm(file.read() - X[np.argsort(ids)]) < 0.4 * np.linalg.norm(X)


@pytest.mark.parametrize("description", ["IVF4,Flat", "RR,IVF4,Flat", "IVF4,SQ4,RFlat"])
def test_the_old_lists_are_kept_where_they_fit(description):
    index = index_factory(16, description)
    index.train(X[:200])
    index.add(X)
    before = faiss.extract_index_ivf(index)
    before.nprobe = 3
    new = convert(index, "IVF4,Rslm2G")
    assert new.nprobe == 3
    assert [new.get_list_size(i) for i in range(4)] == [before.get_list_size(i) for i in range(4)]
    assert convert(index, "IVF8,Rslm4G").nprobe > 3


@pytest.mark.parametrize("trained_on", ["noise", "data"])
def test_centroids_that_do_not_suit_the_vectors_are_replaced(trained_on, metric):
    rng = np.random.default_rng(0)
    x = np.float32(np.abs(rng.standard_normal((20_000, 8)) @ rng.standard_normal((8, 32))))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    index = faiss.index_factory(32, "IVF256,Flat", metric)
    index.train(x[:10_000] if trained_on == "data" else rng.standard_normal((10_000, 32), np.float32))
    index.add(x)
    new = convert(index, "IVF256,Rslm4G", queries=x[:100])
    is_kept = np.array_equal(new.quantizer.reconstruct_n(), index.quantizer.reconstruct_n())
    assert is_kept == (trained_on == "data")
    assert new.invlists.imbalance_factor() < 1.5


@pytest.mark.parametrize("description", ["IVF4,Rslm4G", "Rslm4", None])
def test_removed_ids_stay_out_and_lookup_by_id_goes_on(description):
    index, _ = old("IDMap2,Flat")
    index.remove_ids(IDS[:100])
    new = convert(index, description)
    assert set(new.search(X[:100], 10)[1].ravel()) <= set(IDS[100:])
    assert_allclose(new.reconstruct(int(IDS[200])), X[200], atol=0.4)


@pytest.mark.parametrize("successive", [False, True])
def test_shards(successive):
    parts = [faiss.index_factory(16, "Flat" if successive else "IDMap,Flat") for _ in range(2)]
    index = faiss.IndexShards(16, False, successive)
    for part in parts:
        index.add_shard(part)
    index.add(X) if successive else index.add_with_ids(X, IDS)
    assert_array_equal(convert(index, "Flat").search(X, 3)[1], index.search(X, 3)[1])


def out_of_step():
    index, _ = old("IDMap,IVF4,Flat")
    downcast_index(index.index).remove_ids(np.arange(5))
    return index


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: old("LSH")[0], ValueError, "an IndexLSH cannot give its vectors back"),
        (lambda: old("IVF4,RaBitQfs4")[0], ValueError, "cannot give its vectors back"),
        (lambda: old("PQ16x4fs_64")[0], ValueError, "blocks of 64 cannot give its vectors back"),
        (lambda: old("IVF4,PQ16x4fs_64")[0], ValueError, "blocks of 64 cannot give its vectors back"),
        (lambda: old("IVF4,SQ4,Refine(PQ16x4fs_96)")[0], ValueError, "blocks of 96 cannot give its vectors back"),
        (lambda: old("IVF4,FlatDedup")[0], ValueError, "cannot give its vectors back"),
        (lambda: old("Flat", faiss.METRIC_L1)[0], ValueError, "Rslm has L2 and inner product"),
        (lambda: faiss.IndexFlatL2(16), ValueError, "holds no vectors"),
        (lambda: faiss.IndexBinaryFlat(16), TypeError, "not IndexBinaryFlat"),
        (out_of_step, ValueError, "out of step"),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        convert(make(), "Rslm4")


@pytest.mark.parametrize("string", [[], ["IVF4,Rslm4G"]])
def test_the_command_takes_an_index_file(string, capsys):
    old("L2norm,IVF4,SQ8", faiss.METRIC_INNER_PRODUCT)
    assert main(["build", "old.index", *string, "new.index"]) == 0
    printed = capsys.readouterr()
    assert "cosine" in printed.out
    assert "old.index is an IndexIVFScalarQuantizer, which keeps only approximations" in printed.err
    scores, found = read_index("new.index").search(9 * X, 1)
    assert_array_equal(found.ravel(), IDS)
    assert_allclose(scores, 1, atol=0.05)
    assert main(["build", "old.index", *string, "old.index"]) == 1
