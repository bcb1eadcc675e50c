"""The two-level quantizer: on its own, and under an inverted file."""

import copy
import pickle

import faiss
import numpy as np
import pytest
from faiss.contrib import ivf_tools
from framing import frame, unframe
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_alike, assert_same, built, exact_scores, exact_search, trained, vectors

import faiss_rslm
from faiss_rslm import (
    FormatError,
    IndexTree,
    clone_index,
    deserialize_index,
    downcast_index,
    index_factory,
    serialize_index,
)
from faiss_rslm._loader import native

D = 12
X, QUERIES = vectors(12000, D), vectors(200, D, seed=1)
KIND = "IVF1000_Tree,Rslm4G"


def tree_of(x, metric=faiss.METRIC_L2, breadth=1):
    tree = IndexTree(x.shape[1], metric)
    tree.breadth = breadth
    tree.add(x)
    return tree


def agreement(found, expected):
    return (found[:, :, None] == expected[:, None]).any(axis=2).mean()


@pytest.mark.parametrize("k", [1, 10])
def test_it_finds_nearly_all_and_with_more_breadth_all(k, metric):
    x = X[:5000].copy()
    if metric == faiss.METRIC_INNER_PRODUCT:  # under which k-means makes unit centroids
        faiss.normalize_L2(x)
    tree, expected = tree_of(x, metric), faiss.knn(QUERIES, x, k, metric)
    distances, labels = tree.search(QUERIES, k)
    assert_allclose(
        distances, [exact_scores(q[None], x[ids], metric)[0] for q, ids in zip(QUERIES, labels, strict=True)], atol=1e-4
    )
    assert agreement(labels, expected[1]) > 0.9
    tree.breadth = 0.05
    assert agreement(tree.search(QUERIES, k)[1], expected[1]) < 0.8
    tree.breadth = 100
    assert_same(tree.search(QUERIES, k), expected)


@pytest.mark.parametrize("k", [300, 1000, 1001])
def test_however_narrow_it_finds_as_many_as_it_is_asked_for(k, metric):
    for labels in tree_of(X[:1000], metric, breadth=1e-6).search(QUERIES[:9], k)[1]:
        assert len(set(labels[:1000].tolist()) - {-1}) == min(k, 1000)
        assert (labels[1000:] == -1).all()


def test_it_is_an_index(metric):
    tree = IndexTree(D, metric)
    assert (tree.search(QUERIES, 2)[1] == -1).all()
    assert clone_index(tree).ntotal == 0
    tree.add(X[:1])
    tree.add(X[1:300])
    assert_array_equal(tree.reconstruct_n(), X[:300])
    queries = np.vstack([np.full((1, D), np.nan), QUERIES[:5]])
    chosen = faiss.SearchParameters(sel=faiss.IDSelectorRange(0, 7))
    for params, count in ((None, 300), (chosen, 7)):
        distances, labels = tree.search(queries, 5, params=params)
        assert (labels[0] == -1).all()
        assert_same((distances[1:], labels[1:]), exact_search(QUERIES[:5], X[:count], 5, metric))
    with pytest.raises(RuntimeError, match="NaN"):
        tree.add(queries)
    with pytest.raises(RuntimeError, match="no centroid 300"):
        tree.reconstruct(300)
    for breadth in (0, -1, np.nan, np.inf):
        with pytest.raises(RuntimeError, match="breadth must be"):
            tree.breadth = breadth
    tree.ntotal += 1
    for call in (lambda: tree.search(QUERIES, 1), lambda: serialize_index(tree)):
        with pytest.raises(RuntimeError, match="cannot be set"):
            call()
    tree.reset()
    assert tree.ntotal == tree.nparents == 0


@pytest.fixture(scope="module", params=[faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2], ids=["ip", "l2"])
def filled(request):
    index = trained(KIND, request.param, X)
    downcast_index(index.quantizer).breadth = 0.2  # so narrow that a flat search would often differ
    index.add(X)
    return index


def test_the_index_routes_as_its_quantizer_does(filled):
    flat = faiss.IndexFlat(D, filled.metric_type)
    flat.add(filled.quantizer.reconstruct_n())
    lists = filled.quantizer.assign(X, 1).ravel()
    assert 0.5 < np.mean(lists == flat.assign(X, 1).ravel()) < 0.99
    assert_array_equal(filled.sa_encode(X)[:, :2].copy().view("<u2").ravel(), lists)
    coarse, probed = filled.quantizer.search(QUERIES, filled.nprobe)
    expected = filled.search_preassigned(QUERIES, 10, probed, coarse)
    np.testing.assert_equal(filled.search(QUERIES, 10), expected)
    assert_array_equal([filled.search(query[None], 10)[1][0] for query in QUERIES], expected[1])


def test_copies_and_files_route_alike(filled, tmp_path):
    faiss_rslm.write_index(filled, path := tmp_path / "a.index")
    copies = [faiss_rslm.read_index(path, flag) for flag in (0, faiss.IO_FLAG_MMAP)]
    for each in [*copies, clone_index(filled), copy.deepcopy(filled), pickle.loads(pickle.dumps(filled))]:
        assert type(downcast_index(each.quantizer)) is IndexTree
        assert_alike(each, filled, QUERIES)
        assert serialize_index(each).tobytes() == path.read_bytes()


def test_a_file_built_in_shards_is_that_of_one_index(filled, tmp_path):
    (empty := clone_index(filled)).reset()
    faiss_rslm.build_index_file(empty, X, tmp_path / "a.index", shard_size=5000)
    assert (tmp_path / "a.index").read_bytes() == serialize_index(filled).tobytes()


def test_lists_are_even_and_as_good_as_flat_ones():
    x = X * np.float32(0.8) ** np.arange(D, dtype=np.float32) + 2 * (np.arange(len(X)) % 7 == 0)[:, None]
    tree, flat = (built(f"IVF300{kind},Rslm4G", x=x.astype(np.float32)) for kind in ("_Tree", ""))
    assert tree.invlists.imbalance_factor() < min(1.15, flat.invlists.imbalance_factor())
    assert tree.quantizer.search(x, 1)[0].mean() < 1.03 * flat.quantizer.search(x, 1)[0].mean()


@pytest.mark.parametrize("kind", ["as many as lists", "all the same", "three values", "zeros"])
def test_training_on_next_to_nothing(kind, metric):
    x = {"as many as lists": X[:200], "all the same": X[[0] * 400], "three values": X[[0, 1, 2] * 150]}
    x = x.get(kind, np.zeros((300, D), np.float32))
    index = built("IVF200_Tree,Rslm4G", metric, x)
    index.make_direct_map()
    assert_allclose(index.reconstruct_n(), x, atol=0.5)
    assert (index.search(x[:3], 1)[1] >= 0).all()


def test_options_of_kmeans_are_honoured():
    def centroids(kind="_Tree", **options):
        index = index_factory(D, f"IVF100{kind},Rslm2")
        for name, value in options.items():
            setattr(index.cp, name, value)
        index.train(10 * X[:4000])
        return index.quantizer.reconstruct_n()

    usual = centroids()
    assert_array_equal(centroids(), usual)
    for options in ({"seed": 1}, {"niter": 3}, {"max_points_per_centroid": 9}):
        assert not np.array_equal(centroids(**options), usual)
    assert_allclose(np.linalg.norm(centroids(spherical=True), axis=1), 1, rtol=1e-5)
    assert np.isin(centroids(niter=0), 10 * X).all()
    for options in ({"nredo": 2}, {"int_centroids": True}):  # which only k-means over all lists has
        assert_array_equal(centroids(**options), centroids("", **options))


def test_it_takes_the_place_of_a_flat_quantizer():
    index, whole = (built("IVF200,Rslm4G", x=X[:2000]) for _ in range(2))
    ivf_tools.replace_ivf_quantizer(index, IndexTree(D)).this.disown()
    for each in (index, clone_index(index)):
        assert_alike(each, whole, QUERIES)


def test_it_serves_an_index_of_faiss():
    index = faiss.IndexIVFFlat(IndexTree(D), D, 100)
    index.train(X[:4000])
    index.add(X[:4000])
    assert_array_equal(index.search(X[:50], 1)[1].ravel(), np.arange(50))
    with pytest.raises(RuntimeError, match="_Tree needs an Rslm codec"):
        index_factory(D, "IVF100_Tree,Flat")


@pytest.mark.parametrize(
    ("section", "value", "cause"),
    [
        (0, np.float32(np.nan), "not finite"),
        (1, np.float32(np.inf), "not finite"),
        (2, np.int64(-1), "has no parent"),
        (2, np.int64(4), "has no parent"),
        (2, np.zeros(200, np.int64), "has no centroids"),
    ],
)
def test_a_forged_tree_is_refused(section, value, cause):
    header, sections = unframe(serialize_index(tree_of(X[:200])).tobytes())
    sections[section] = value.tobytes() + sections[section][value.nbytes :]
    with pytest.raises(FormatError, match=cause):
        deserialize_index(frame(header, sections))


@pytest.mark.parametrize("coarse", ["IVF200", "IVF200_Tree"])
def test_training_reports_its_progress(coarse):
    progress = native.TrainingProgress()
    assert progress.share() == 0
    progress.start()
    try:
        trained(f"L2norm,{coarse},Rslm2", x=X[:3000])
    finally:
        progress.stop()
    assert 0.5 < progress.share() <= 1
