"""Builds and searches on two real Dask workers give the results of one process, also when a worker is killed."""

import os
import signal
from contextlib import contextmanager
from pathlib import Path

import dask.array as da
import faiss
import features
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from faiss_rslm import (
    FormatError,
    IDSelectorCached,
    IVFRslmSearchParameters,
    build_index_file,
    distributed,
    index_factory,
    read_index,
    serialize_index,
)
from faiss_rslm.distributed import tasks

D = 32
X = np.random.default_rng(0).standard_normal((6000, D), dtype=np.float32)
QUERIES = np.random.default_rng(1).standard_normal((40, D), dtype=np.float32)
TRAIN_SIZE = 2000


@contextmanager
def two_workers():
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": http}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture(scope="module")
def client():
    with two_workers() as client:
        yield client


@pytest.fixture
def own_client():
    """For a test that kills a worker: Dask does not always start another in its place."""
    with two_workers() as client:
        yield client


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def build(client, factory="IVF16,Rslm2G", metric=faiss.METRIC_L2, x=None, **options):
    """Build on the cluster into "shards", and in this process into "one.index"."""
    build_index_file(index_factory(D, factory, metric), X, "one.index", train_size=TRAIN_SIZE)
    x = da.from_array(X, chunks=(700, D)) if x is None else x
    index = index_factory(D, factory, metric)
    return distributed.build(index, x, "shards", client=client, train_size=TRAIN_SIZE, **options)


def assert_as_one_process(sharded, k=10):
    sharded.merge("merged.index")
    assert Path("merged.index").read_bytes() == Path("one.index").read_bytes()
    assert sorted(Path("shards").absolute().iterdir()) == [*sharded.paths, Path("shards/shards.json").absolute()]

    one = read_index("one.index")
    sharded.nprobe = faiss.extract_index_ivf(one).nprobe = 4
    (distances, ids), (expected_distances, expected_ids) = sharded.search(QUERIES, k), one.search(QUERIES, k)
    np.testing.assert_allclose(distances, expected_distances, rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal(ids, expected_ids)


def killing_once(marker):
    """A function that kills the worker that first calls it, and notes that worker's process in `marker`."""

    def kill():
        try:
            with open(marker, "x") as file:
                file.write(str(os.getpid()))
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)

    return kill


def kill_a_worker_in(client, owner, name):
    """Have one worker die in its next call of a function. Returns a check that one did."""
    workers, marker = set(client.run(os.getpid).values()), Path("killed").absolute()
    kill = killing_once(marker)

    def install():
        import importlib

        module = importlib.import_module(owner)
        original = getattr(module, name)

        def deadly(*arguments, **options):
            kill()
            setattr(module, name, original)
            return original(*arguments, **options)

        setattr(module, name, deadly)

    client.run(install)
    return lambda: int(marker.read_text()) in workers - set(client.run(os.getpid).values())


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize("factory", ["IVF16,Rslm2G", "L2norm,IVF16,Rslm4", "IVF128_Tree,Rslm2G"])
def test_two_workers_give_the_results_of_one_process(client, factory, metric):
    with build(client, factory, metric) as sharded:
        assert (len(sharded.paths), sharded.ntotal, sharded.d, sharded.metric_type) == (2, len(X), D, metric)
        assert_as_one_process(sharded)


@pytest.mark.parametrize(
    ("chunks", "shards", "files"), [((6000, D), 3, 1), (((0, 1, 2999, 0, 3000), (10, 22)), 5, 3), ((100, D), 7, 7)]
)
def test_any_chunks_and_any_number_of_shards(client, chunks, shards, files):
    with build(client, x=da.from_array(X.astype(np.float64), chunks=chunks), shards=shards) as sharded:
        assert len(sharded.paths) == files
        assert_as_one_process(sharded)


def test_missing_hits_are_marked_as_in_faiss(client):
    with build(client) as sharded:
        (distances, ids), expected = sharded.search(QUERIES, 2000), read_index("one.index").search(QUERIES, 2000)
        assert sharded.search(QUERIES[:0], 5)[1].shape == (0, 5)
    assert (ids[:, -1] == -1).all()
    np.testing.assert_allclose(distances, expected[0], rtol=1e-5)
    np.testing.assert_array_equal(np.sort(ids), np.sort(expected[1]))


def test_b_codes_spilling_and_a_margin(client):
    with build(client, "IVF16,Rslm12B+12B_spill50") as sharded:
        sharded.merge("merged.index")
        assert Path("merged.index").read_bytes() == Path("one.index").read_bytes()
        one = read_index("one.index")
        sharded.k_factor = one.k_factor = 1e4
        sharded.nprobe = one.nprobe = 2
        two_lists = one.search(QUERIES, 10)[1]
        np.testing.assert_array_equal(sharded.search(QUERIES, 10)[1], two_lists)
        sharded.nprobe = 16
        assert (sharded.search(QUERIES, 10)[1] != two_lists).any()
        sharded.probe_margin = 0
        np.testing.assert_array_equal(sharded.search(QUERIES, 10)[1], two_lists)


def build_with_a_target(client, shards):
    """Also returns the index that one process makes."""
    index = features.calibrate(features.empty("IVF48,Rslm12B+R8_spill_links8", features.IP, shaped=True))
    x = da.from_array(features.X, chunks=(700, features.D))
    sharded = distributed.build(index, x, "shards", client=client, shards=shards)
    index.add(features.X)
    return sharded, index


def test_links_a_shaped_space_and_a_target_reach_the_merged_file(client):
    sharded, one = build_with_a_target(client, 2)
    with sharded:
        assert [read_index(path).links for path in sharded.paths] == [0, 0]
        assert (sharded.links, sharded.target_recall) == (8, 0.9)
        found = sharded.search(features.QUERIES, 10)
        features.check_results(one, features.QUERIES, found)
        assert features.recall_of(one, found[1]) >= features.recall_of(one, one.search(features.QUERIES, 10)[1])
    distributed.ShardedIndex("shards").merge("merged.index")
    assert Path("merged.index").read_bytes() == serialize_index(one).tobytes()


def test_one_shard_takes_settings_and_parameters_as_the_index_does(client):
    sharded, one = build_with_a_target(client, 1)
    some, ours = faiss.IDSelectorBatch(np.arange(0, features.N, 90)), IVFRslmSearchParameters
    calls = [None, faiss.SearchParameters(sel=some), faiss.SearchParametersIVF(), faiss.SearchParametersIVF(nprobe=2)]
    calls += [ours(target_recall=0.5), ours(target_recall=0), ours(k_factor=1), ours(nprobe=9, max_codes=50)]
    with sharded:
        for name, value in (("target_recall", 0.99), ("nprobe", 1), ("nprobe", 3), ("probe_margin", 0.1)):
            for each in (sharded, one):
                setattr(each, name, value)
            for call in calls:
                found, expected = (each.search(features.QUERIES, 10, params=call) for each in (sharded, one))
                np.testing.assert_array_equal(found[1], expected[1])


def test_selectors_and_wrong_parameters(client):
    asked = features.Asked(lambda label: label % 1000 == 999)
    with build(client) as sharded:
        sharded.nprobe, call = 16, faiss.SearchParameters(sel=IDSelectorCached(asked))
        for _ in range(2):
            labels = sharded.search(QUERIES, 6, params=call)[1]
            assert (np.sort(labels) == np.arange(999, len(X), 1000)).all()
        assert len(asked.ids) == len(X)
        with pytest.raises(TypeError, match="not SearchParametersHNSW"):
            sharded.search(QUERIES, 1, params=faiss.SearchParametersHNSW())
        with pytest.raises(ValueError, match="needs a calibration"):
            sharded.search(QUERIES, 1, params=IVFRslmSearchParameters(target_recall=0.9))
        sharded.target_recall = 95
        with pytest.raises(ValueError, match="a share from 0 to 1"):
            sharded.search(QUERIES, 1)


def test_two_stages_find_no_worse_than_one_process(client):
    with build(client, "IVF16,Rslm1G+2G") as sharded:
        one = read_index("one.index")
        sharded.k_factor = one.k_factor = 1
        shallow = sharded.search(QUERIES, 10)[0]
        assert (shallow <= one.search(QUERIES, 10)[0] + 1e-4).all()
        sharded.k_factor = one.k_factor = 600
        deep = sharded.search(QUERIES, 10)[0]
    np.testing.assert_allclose(deep, one.search(QUERIES, 10)[0], rtol=1e-5)
    assert deep.sum() < shallow.sum()


@pytest.mark.parametrize("io_flags", [0, faiss.IO_FLAG_MMAP])
def test_a_folder_can_be_moved_and_opened_again(client, io_flags):
    expected = build(client).search(QUERIES, 5)
    Path("shards").rename("moved")
    with distributed.ShardedIndex("moved", client=client, io_flags=io_flags) as sharded:
        np.testing.assert_array_equal(sharded.search(QUERIES, 5)[1], expected[1])


def test_shards_stay_loaded_on_both_workers(client):
    with build(client) as sharded:
        expected = sharded.search(QUERIES, 5)
        holders = [
            workers for key, workers in client.who_has().items() if str(key).startswith(tasks.OpenIndex.__name__)
        ]
        assert len({worker for workers in holders for worker in workers}) == 2
        Path("shards").rename("moved")
        np.testing.assert_array_equal(sharded.search(QUERIES, 5)[1], expected[1])


@pytest.mark.parametrize(
    ("owner", "name"), [("faiss_rslm.distributed.tasks", "VectorFile"), ("os", "fsync")], ids=["encoding", "writing"]
)
def test_a_worker_killed_during_a_build(own_client, owner, name):
    was_killed = kill_a_worker_in(own_client, owner, name)
    with build(own_client, shards=4) as sharded:
        assert was_killed()
        assert_as_one_process(sharded)


def test_a_worker_killed_during_a_search(own_client):
    with build(own_client, shards=4) as sharded:
        assert_as_one_process(sharded)
        was_killed = kill_a_worker_in(own_client, "faiss_rslm.distributed.tasks", "IVFRslmSearchParameters")
        assert_as_one_process(sharded)
        assert was_killed()


def test_with_no_client_a_local_cluster_runs_on_loopback_and_ends(client):
    def family():
        return {psutil.Process(), *psutil.Process().children(recursive=True)}

    def listening():
        sockets = [socket for process in family() for socket in process.net_connections("inet")]
        return {socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN}

    before = listening()
    with build(None) as sharded:
        assert_as_one_process(sharded)
        assert listening() > before
        assert {address.ip for address in listening()} == {"127.0.0.1"}
    assert listening() == before


def test_a_failed_build_names_the_row_and_can_be_run_again(client):
    index, x = index_factory(D, "IVF16,Rslm2G"), X.copy()
    index.train(X)
    x[5000, 0] = np.inf
    with pytest.raises(ValueError, match=r"x\[3000:6000\]: row 2000 holds NaN"):
        distributed.build(index, da.from_array(x, chunks=(3000, D)), "shards", client=client, shards=1)
    assert not list(Path("shards").iterdir())
    with build(client) as sharded:
        assert_as_one_process(sharded)


def test_wrong_arguments_change_nothing(client):
    x, index = da.from_array(X), index_factory(D, "IVF16,Rslm2G")
    for arguments, error, message in [
        ((index, X), TypeError, "must be a Dask array"),
        ((index, x[x[:, 0] > 0]), ValueError, "compute_chunk_sizes"),
        ((index, x[:, :5]), ValueError, "has 5 dimensions"),
        ((index_factory(D, "Rslm2"), x), ValueError, "found an IndexRslm"),
    ]:
        with pytest.raises(error, match=message):
            distributed.build(*arguments, "shards", client=client)
    assert not Path("shards").exists()

    with build(client) as sharded:
        with pytest.raises(ValueError, match="holds an index already"):
            distributed.build(index, x, "shards", client=client)
        with pytest.raises(ValueError, match="one of the shards"):
            sharded.merge(sharded.paths[1])
        with pytest.raises(ValueError, match=r"shape \(n, 32\)"):
            sharded.search(QUERIES[:, :5], 5)
        with pytest.raises(ValueError, match="k must be at least 1"):
            sharded.search(QUERIES, 0)
        assert_as_one_process(sharded)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ('{"version": 1, "shards": []}', "damaged"), ('{"version": 2}', "upgrade faiss_rslm")],
)
def test_a_wrong_list_of_shards_is_refused(text, message):
    Path("shards.json").write_text(text)
    with pytest.raises(FormatError, match=f"shards.json: .*{message}"):
        distributed.ShardedIndex(".")


def test_a_lost_shard_file_is_named(client):
    lost = build(client).paths[1]
    lost.unlink()
    with pytest.raises(OSError, match=lost.name):
        distributed.ShardedIndex("shards", client=client)


@pytest.mark.filterwarnings("error:Sending large graph")
def test_batches_past_the_sizes_at_which_dask_changes_its_ways(client):
    queries = np.random.default_rng(2).standard_normal((100_000, D), dtype=np.float32)
    with build(client) as sharded:
        one = read_index("one.index")
        for batch in (queries[:800], queries[800:1600], queries):
            np.testing.assert_allclose(sharded.search(batch, 3)[0], one.search(batch, 3)[0], rtol=1e-5)


def test_mapped_shards_above_the_memory_target_are_opened_once(client):
    def set_target(target, dask_worker):
        before, dask_worker.data.n = dask_worker.data.n, target
        return before

    paths = build(client).paths
    (target,) = set(client.run(set_target, min(path.stat().st_size for path in paths) // 2).values())
    try:
        with distributed.ShardedIndex("shards", client=client, io_flags=faiss.IO_FLAG_MMAP) as sharded:
            expected = sharded.search(QUERIES, 5)
            Path("shards").rename("moved")  # so that nothing can be opened again
            np.testing.assert_array_equal(sharded.search(QUERIES, 5), expected)
    finally:
        client.run(set_target, target)
