"""Faults that users have met in other compressed indexes, each on every kind of ours that it applies to."""

import copy
import gc
import pickle
from pathlib import Path

import faiss
import numpy as np
import pytest
from faiss.contrib.ondisk import merge_ondisk
from framing import frame, unframe
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    FLAT,
    IVF,
    NESTED,
    QUERIES,
    D,
    N,
    X,
    assert_alike,
    assert_same,
    built,
    exact_scores,
    exact_search,
    fill,
    hits,
    trained,
    vectors,
)

import faiss_rslm
from faiss_rslm import IndexIVFRslm, clone_index, downcast_index, read_index, serialize_index, write_index

ivf_kinds = pytest.mark.parametrize("description", IVF)
own_kinds = pytest.mark.parametrize("description", IVF + FLAT)
all_kinds = pytest.mark.parametrize("description", IVF + FLAT + NESTED)
mmap_flags = pytest.mark.parametrize("flag", [faiss.IO_FLAG_MMAP, faiss.IO_FLAG_MMAP_IFC], ids=["mmap", "ifc"])


@pytest.mark.parametrize("description", IVF + FLAT + NESTED[:2])
def test_selector_that_allows_fewer_than_k(description, metric):
    allowed = np.arange(5, N, 100)
    selector = faiss.IDSelectorBatch(allowed)
    params = faiss.SearchParametersIVF(sel=selector, nprobe=8)
    if "HNSW" in description:
        params = faiss.SearchParametersHNSW(sel=selector, efSearch=4 * N)
    if "Refine" in description:
        params = faiss.IndexRefineSearchParameters(base_index_params=params)
    _, labels = built(description, metric).search(QUERIES, 20, params=params)
    assert (np.sort(labels[:, :10]) == allowed).all()
    assert (labels[:, 10:] == -1).all()


@ivf_kinds
def test_nprobe_of_the_call_beats_that_of_the_index(description, metric):
    index = built(description, metric)
    index.nprobe = 4
    expected = index.search(QUERIES, 10)
    index.nprobe = 1
    assert_same(index.search(QUERIES, 10, params=faiss.SearchParametersIVF(nprobe=4)), expected)
    assert (index.search(QUERIES, 10)[1] != expected[1]).any()


@ivf_kinds
def test_parameter_space_reaches_through_wrappers(description, metric):
    index = built(f"IDMap,PCA32,{description},RFlat", metric)
    for nprobe in (1, 5):
        faiss.ParameterSpace().set_index_parameter(index, "nprobe", nprobe)
        faiss.cvar.indexIVF_stats.reset()
        index.search(QUERIES, 10)
        assert faiss.cvar.indexIVF_stats.nlist == nprobe * len(QUERIES)


@own_kinds
def test_removal_at_the_edges_of_blocks(description, metric):
    index, gone = built(description, metric), np.array([0, 31, 32, 999])
    distances, labels = index.search(QUERIES[:1], N)
    stay = ~np.isin(labels, gone)
    assert index.remove_ids(gone) == 4
    renumbered = labels[stay] - (np.searchsorted(gone, labels[stay]) if description in FLAT else 0)
    after, after_labels = index.search(QUERIES[:1], N - 4)
    assert dict(zip(after_labels[0], after[0], strict=True)) == dict(zip(renumbered, distances[stay], strict=True))


@own_kinds
def test_two_halves_merge_into_one_build(description, metric):
    first, second = (fill(trained(description, metric), half) for half in np.split(X, 2))
    first.merge_from(second, N // 2 if description in IVF else 0)
    assert second.ntotal == 0
    assert_array_equal(serialize_index(first), serialize_index(built(description, metric)))


@ivf_kinds
def test_two_halves_merge_on_disk(description, metric, tmp_path, registered):
    paths = [str(tmp_path / f"{part}.index") for part in range(2)]
    for path, ids in zip(paths, np.split(np.arange(N), 2), strict=True):
        shard = trained(description, metric)
        shard.add_with_ids(X[ids], ids)
        faiss.write_index(shard, path)
    index, whole = trained(description, metric), built(description, metric)
    merge_ondisk(index, paths, str(tmp_path / "lists.ivfdata"))
    assert_alike(index, whole)

    faiss.write_index(index, paths[0])
    del index
    (tmp_path / "lists.ivfdata").unlink()
    assert_alike(faiss.read_index(paths[0]), whole)


@pytest.mark.parametrize(
    ("description", "other", "cause"),
    [
        *((kind, lambda kind=kind: built(kind.replace("2G", "2").replace("m3", "m4")), "codec") for kind in IVF + FLAT),
        *((kind, lambda kind=kind: built(kind, faiss.METRIC_INNER_PRODUCT), "metric") for kind in IVF + FLAT),
        *((kind, lambda kind=kind: built(kind, x=vectors(seed=2)), "training") for kind in IVF),
        *((kind, lambda: built("IVF8,SQ8"), "not an Index") for kind in IVF + FLAT),
    ],
)
def test_merge_of_unlike_indexes_is_refused(description, other, cause):
    indexes = built(description), other()
    before = [serialize_index(index).tobytes() for index in indexes]
    with pytest.raises(RuntimeError, match=cause):
        indexes[0].merge_from(indexes[1], 0)
    assert [serialize_index(index).tobytes() for index in indexes] == before


@all_kinds
@mmap_flags
def test_mapped_index_gives_the_same_results(description, metric, flag, tmp_path):
    index, path = built(description, metric), tmp_path / "a.index"
    write_index(index, path)
    mapped = read_index(path, flag)
    assert_alike(mapped, index)
    assert str(path) in Path("/proc/self/maps").read_text()
    del mapped
    assert str(path) not in Path("/proc/self/maps").read_text()


@own_kinds
@mmap_flags
def test_mapped_codes_are_not_copied(description, flag, tmp_path):
    write_index(built(description), path := tmp_path / "a.index")
    mapped = read_index(path, flag)
    before = mapped.reconstruct_n()
    with path.open("r+b") as file:  # a change to the file shows through
        file.seek(-200, 2)
        file.write(bytes(100))
    assert (mapped.reconstruct_n() != before).any()


@all_kinds
@mmap_flags
def test_mapped_index_refuses_changes(description, metric, flag, tmp_path):
    index = built(description, metric)
    write_index(index, path := tmp_path / "a.index")
    mapped = read_index(path, flag)
    for change in (lambda: fill(mapped), lambda: mapped.remove_ids(np.arange(N)), mapped.reset):
        with pytest.raises(RuntimeError, match="read-only"):
            change()
    assert_array_equal(serialize_index(mapped), serialize_index(index))


@own_kinds
def test_options_survive_a_file(description, metric, tmp_path):
    options = {"k_factor": 1.5, "projected": False}
    options |= {"nprobe": 3, "max_codes": 200, "parallel_mode": 1} if description in IVF else {"row_major": True}
    index = trained(description, metric)
    for name, value in options.items():
        setattr(index, name, value)
    write_index(fill(index), tmp_path / "a.index")
    loaded = read_index(tmp_path / "a.index")
    assert {name: getattr(loaded, name) for name in options} == options
    assert_alike(loaded, index)
    assert_array_equal(loaded.sa_encode(QUERIES), index.sa_encode(QUERIES))


@all_kinds
@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy, copy.copy, clone_index])
def test_copies_are_equal_and_independent(description, metric, duplicate):
    index = built(description, metric, X[:300])
    expected, twin = index.search(QUERIES, 10), duplicate(duplicate(index))
    assert type(twin) is type(index)
    assert_array_equal(serialize_index(twin), serialize_index(index))
    index.reset()
    del index
    assert_same(twin.search(QUERIES, 10), expected)
    assert fill(twin, QUERIES).ntotal == 300 + len(QUERIES)


@ivf_kinds
def test_quantizer_outlives_its_name(description, metric):
    quantizer = faiss.IndexFlat(D, metric)
    index = IndexIVFRslm(quantizer, D, 8, description.split(",")[1], metric)
    del quantizer
    gc.collect()
    index.train(X)
    index.nprobe, index.k_factor = 8, N
    assert_alike(fill(index), built(description, metric))
    assert downcast_index(index.quantizer).ntotal == 8


@pytest.mark.parametrize("description", [*IVF, *FLAT, *NESTED[:2], "IDMap2,Flat,Refine(Rslm2)"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_vectors_that_are_not_finite(description, metric, bad):
    x = X.copy()
    x[617, 5] = bad
    if description in IVF:
        fresh = faiss_rslm.index_factory(D, description, metric)
        with pytest.raises(RuntimeError, match="row 617 .* NaN or infinity"):
            fresh.train(x)
        assert not fresh.is_trained
    index = built(description, metric, X[:300])
    before = serialize_index(index)
    with pytest.raises(RuntimeError, match="row 617 .* NaN or infinity"):
        fill(index, x)
    assert_array_equal(serialize_index(index), before)


@pytest.mark.parametrize("description", [*IVF, *FLAT, "HNSW8,Rslm4", "IDMap,IVF8_HNSW8,Rslm2,RFlat"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_query_that_is_not_finite(description, metric, bad):
    index, queries = built(description, metric, X[:300]), QUERIES[:3].copy()
    queries[1, 5] = bad
    distances, labels = index.search(queries, 5)
    assert (labels[1] == -1).all()
    assert_same((distances[::2], labels[::2]), index.search(queries[::2], 5))


@own_kinds
def test_zero_vector_and_vector_at_its_centroid(description, metric):
    index = trained(description, metric)
    x = np.vstack([np.zeros((1, D), np.float32), index.quantizer.reconstruct_n() if description in IVF else X[:8]])
    rebuilt = fill(index, x).reconstruct_n()
    assert np.isfinite(rebuilt).all()
    assert_same(index.search(QUERIES, 9), exact_search(QUERIES, rebuilt, 9, metric))
    assert_allclose(rebuilt[0], 0, atol=1e-3)
    if description in IVF:
        assert_allclose(rebuilt[1:], x[1:], atol=1e-3)


@own_kinds
@pytest.mark.parametrize("d", [1, 7, 100, 129, 2049])
def test_awkward_dimensions(description, metric, d):
    queries = vectors(3, d, seed=1)
    index = faiss_rslm.deserialize_index(serialize_index(built(description, metric, vectors(100, d))))
    distances, labels = index.search(queries, 5)
    assert labels.min() >= 0
    assert_allclose(distances, exact_search(queries, index.reconstruct_n(), 5, metric)[0], rtol=1e-4, atol=1e-4)


@all_kinds
def test_fewer_vectors_than_k(description, metric):
    index = fill(trained(description, metric), X[:3])
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = 99
    _, labels = index.search(QUERIES, 10)
    assert (np.sort(labels[:, :3]) == [0, 1, 2]).all()
    assert (labels[:, 3:] == -1).all()


@own_kinds
@pytest.mark.parametrize(
    ("metric", "radius"), [(faiss.METRIC_L2, 110), (faiss.METRIC_INNER_PRODUCT, 9), (faiss.METRIC_INNER_PRODUCT, -9)]
)
def test_range_search_is_a_thresholded_search(description, metric, radius):
    index = built(description, metric)
    scores = exact_scores(QUERIES, index.reconstruct_n(), metric)
    margins = radius - scores if metric == faiss.METRIC_L2 else scores - radius
    for found, margin in zip(hits(index.range_search(QUERIES, radius)), margins, strict=True):
        assert set(np.flatnonzero(margin > 1e-3)) <= found <= set(np.flatnonzero(margin > -1e-3))
        assert 0 < len(found) < N


@ivf_kinds
def test_training_on_very_few_points(description, metric):
    index = fill(trained(description, metric, X[:8]))
    assert_same(index.search(QUERIES, 10), exact_search(QUERIES, index.reconstruct_n(), 10, metric))
    with pytest.raises(RuntimeError, match="8 lists needs at least as many vectors, not 7"):
        trained(description, metric, X[:7])


@own_kinds
def test_file_that_is_cut_off_or_miscounted(description, metric):
    file = serialize_index(built(description, metric)).tobytes()
    with pytest.raises(RuntimeError, match="cut off"):
        faiss_rslm.deserialize_index(file[:-1])
    header, sections = unframe(file)
    header["index"]["ntotal"] += 1
    with pytest.raises(RuntimeError, match="counts disagree"):
        faiss_rslm.deserialize_index(frame(header, sections))
