"""The limits and the differences that the manual lists, and the ways round them that it gives."""

import faiss
import numpy as np
import pytest
from faiss.contrib import big_batch_search, factory_tools
from numpy.testing import assert_array_equal
from samples import QUERIES, D, N, X, assert_same, built, python, trained, vectors

from faiss_rslm import clone_index, index_factory

IVF = "IVF8,Rslm2G"


def test_past_a_limit_under_a_cap_on_memory():
    result = python("""
        import pathlib, resource
        import faiss, faiss_rslm, numpy as np

        faiss.omp_set_num_threads(1)
        used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (256 << 20),) * 2)
        x = np.eye(32)
        index = faiss_rslm.index_factory(32, "IVF1,Rslm2G")
        index.train(x)
        index.add(x)
        for call in (
            lambda: faiss_rslm.index_factory(2**30, "IVF4(PQ8),Rslm2G"),
            lambda: faiss_rslm.index_factory(32, "IMI2x24,Rslm2G"),
            lambda: index.invlists.resize(0, 2**31),
            lambda: index.search(np.float32(x), 10**12),
        ):
            try:
                call()
            except (RuntimeError, MemoryError) as error:
                print(error)
        print(index.search(x[:3], 1)[1].ravel())
        """)
    d, nlist, size, k, after = result.stdout.splitlines()
    assert "d must be from 1 to 65536" in d
    assert "nlist must be from 1 to 2147483647" in nlist
    assert "more than 2147483392 vectors" in size
    assert "TiB" in k and "(32, 1000000000000)" in k
    assert after == "[0 1 2]"


def test_helpers_that_know_only_the_codecs_of_faiss(registered, tmp_path):
    index, files = built(IVF), str(tmp_path / "%d.index")
    before = index.search(QUERIES, 5)
    with pytest.raises(RuntimeError, match="not supported"):
        big_batch_search.big_batch_search(index, QUERIES, 5)
    with pytest.raises(NotImplementedError):
        factory_tools.reverse_index_factory(index)
    with pytest.raises(RuntimeError, match="cannot parse Rslm2G"):
        factory_tools.get_code_size(D, IVF)
    with pytest.raises(RuntimeError, match="clone not supported"):
        faiss.shard_ivf_index_centroids(index, 2, files)

    faiss.shard_ivf_index_centroids(faiss.IndexIVFFlat(index.quantizer, D, index.nlist), 2, files)
    shard = faiss.read_index(files % 1)
    assert_array_equal(shard.quantizer.reconstruct_n(), index.quantizer.reconstruct_n()[1::2])
    assert_same(index.search(QUERIES, 5), before)


def test_a_forked_child_searches_on_one_thread():
    result = python("""
        import os, signal
        import faiss, faiss_rslm, numpy as np

        faiss.omp_set_num_threads(2)
        x = np.random.default_rng(0).standard_normal((500, 32), np.float32)
        index = faiss_rslm.index_factory(32, "IVF4,Rslm4G")
        index.train(x)
        index.add(x)
        expected = index.search(x, 1)[1]
        if os.fork() == 0:
            signal.alarm(200)
            faiss.omp_set_num_threads(1)
            print((index.search(x, 1)[1] == expected).all(), flush=True)
            os._exit(0)
        os.wait()
        """)
    assert result.stdout == "True\n", result.stderr


def test_index_shards_passes_on_a_selector():
    empty, shards = trained(IVF), faiss.IndexShards(D, False, False)
    for ids in np.split(np.arange(N), 2):
        shard = clone_index(empty)
        shard.add_with_ids(X[ids], ids)
        shards.add_shard(shard)
    params = faiss.SearchParametersIVF(sel=faiss.IDSelectorRange(400, 600), nprobe=8)
    assert_same(shards.search(QUERIES, 5, params=params), built(IVF).search(QUERIES, 5, params=params))


def error_of(description, x, queries=None):
    """The squared error of the reconstructions, or of their inner products with `queries`."""
    index = index_factory(x.shape[1], description)
    index.train(x)
    errors = index.sa_decode(index.sa_encode(x)) - x
    return np.square(errors if queries is None else queries @ errors.T).mean()


def test_one_list_takes_away_a_common_offset():
    x = X + 3 * vectors(1, seed=2)
    assert error_of("IVF1,Rslm4G", x) < error_of("SQ4", x) < error_of("Rslm4", x)


def test_scaling_evens_out_coordinates_that_queries_weigh_less():
    weights = np.where(np.arange(D) < 3, 30, 1).astype(np.float32)
    x, queries = X * weights, QUERIES / weights
    spread = x.std(axis=0)
    evened = error_of("Rslm4", x / spread, queries * spread)
    assert evened < error_of("SQ4", x, queries) < error_of("Rslm4", x, queries)


def test_a_dense_rotation_mixes_sparse_vectors():
    x = np.eye(160, dtype=np.float32)
    assert error_of("RR160,Rslm4", x) < error_of("Rslm4", x) / 5
