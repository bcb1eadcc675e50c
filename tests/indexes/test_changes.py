"""Removals and merges, and the life of a quantizer, on every kind of index that has them."""

import gc

import faiss
import numpy as np
import pytest
from faiss.contrib.ondisk import merge_ondisk
from numpy.testing import assert_array_equal
from samples import (
    FLAT,
    IVF,
    QUERIES,
    D,
    N,
    X,
    assert_alike,
    built,
    fill,
    ivf_kinds,
    own_kinds,
    trained,
    vectors,
)

from faiss_rslm import IndexIVFRslm, downcast_index, serialize_index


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
