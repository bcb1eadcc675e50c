"""Searches, saves and clones beside writers. `make test-threads` runs this under ThreadSanitizer.

Every id has one vector for good, or two if it is updated, so a result can be checked without knowing its moment.
"""

import os
import pickle
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import faiss
import numpy as np
import pytest
from features import IP, L2, QUERIES, Asked, X, as_costs, calibrate, costs_of, empty, params, rows
from numpy.testing import assert_array_equal

from faiss_rslm import IDSelectorCached, clone_index, downcast_index, read_index, rebalance, write_index
from faiss_rslm.indexes import IndexIVFRslm

ROUNDS = int(os.environ.get("RSLM_STRESS_ROUNDS", "6"))
FIRST, BATCH = 600, 150  # the vectors that stay, and those of one change
VECTORS = np.stack([X, rows(len(X), seed=8)])


@pytest.fixture(autouse=True)
def quick_switches():
    """A Python selector waits for the interpreter's lock once for each id."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def race(writers, readers):
    """Each writer makes `ROUNDS` steps, and each reader at least as many, until the writers are done."""
    done, progress = threading.Event(), [0] * len(readers)

    def read(number):
        try:
            for step in count():
                if done.is_set():
                    return
                readers[number](step)
                progress[number] += 1
        finally:
            done.set()

    def write(writer):
        for step in range(ROUNDS):
            while min(progress) < step and not done.is_set():
                time.sleep(0.0005)
            writer(step)

    with ThreadPoolExecutor(len(writers) + len(readers)) as pool:
        reading = [pool.submit(read, number) for number in range(len(readers))]
        try:
            for future in [pool.submit(write, writer) for writer in writers]:
                future.result()
        finally:
            done.set()
            for future in reading:
                future.result()


class Stage:
    """An index, and what is known of it while it changes."""

    def __init__(self, description, metric, folder):
        self.blank, self.path = empty(description, metric), folder / "a.index"
        self.index = clone_index(self.blank)
        self.inner = downcast_index(self.index.index) if description.startswith("L2norm") else self.index
        self.is_ivf = isinstance(self.inner, IndexIVFRslm)
        self.queries = QUERIES[:6] / np.linalg.norm(QUERIES[:6], axis=1, keepdims=True)
        self.decoded = np.stack([self.blank.sa_decode(self.blank.sa_encode(x)) for x in VECTORS])
        self.costs = np.stack([costs_of(self.index, self.queries, x) for x in self.decoded])
        self.everything = params(nprobe=10**6, probe_margin=np.inf)
        self.thirds = IDSelectorCached(Asked(lambda label: label % 3 == 0))
        # A writer counts up an id's epoch before it moves the id in or out, and again after: 2 in, 0 out, modulo 4.
        self.epochs = np.zeros(len(X), int)
        self.add(self.index, np.arange(FIRST))
        self.epochs[:FIRST] = 2

    def add(self, index, ids):
        index.add_with_ids(X[ids], ids) if self.is_ivf else index.add(X[ids])

    def move(self, ids, change):
        self.epochs[ids] += 1
        change()
        self.epochs[ids] += 1

    def observe(self, look):
        """Returns what `look` did, the ids that were in the index all along, and those that ever were meanwhile."""
        before = self.epochs.copy()
        seen = look()
        steady = before == self.epochs
        return seen, steady & (before % 4 == 2), ~(steady & (before % 4 == 0))

    def check(self, distances, labels, ever, queries=slice(None)):
        for own, got, ids in zip(self.costs[:, queries].swapaxes(0, 1), distances, labels, strict=True):
            held = ids[ids >= 0]
            assert len(set(held.tolist())) == len(held) and ever[held].all()
            assert np.abs(own[:, held] - as_costs(self.index, got[: len(held)])).min(0).max(initial=0) < 1e-4

    def check_all(self, found, always, ever, passing=True):
        self.check(*found, ever & passing, slice(1))
        assert np.isin(np.flatnonzero(always & passing), found[1]).all()

    def search(self, step):
        selector = (None, self.thirds, Asked(lambda label: label % 3 == 0))[step % 3]
        queries = slice(1 + 5 * (step % 2))
        call = faiss.SearchParameters(sel=selector)
        found, _, ever = self.observe(lambda: self.index.search(self.queries[queries], 10, params=call))
        self.check(*found, ever & (np.arange(len(X)) % 3 == 0 if selector else True), queries)

    def search_all(self, step):
        call = params(nprobe=10**6, probe_margin=np.inf, sel=self.thirds if step % 2 else None)
        seen = self.observe(lambda: self.index.search(self.queries[:1], len(X), params=call))
        self.check_all(*seen, np.arange(len(X)) % 3 == 0 if step % 2 else True)

    def decode(self, step):
        (*found, vectors), _, ever = self.observe(lambda: self.index.search_and_reconstruct(self.queries, 5))
        self.check(*found, ever)
        held = found[1] >= 0
        assert np.abs(self.decoded[:, found[1][held]] - vectors[held]).max(2).min(0).max(initial=0) < 1e-5
        radius = float(as_costs(self.index, np.quantile(self.costs[0, 0], 0.05)))
        (_, distances, labels), _, ever = self.observe(lambda: self.index.range_search(self.queries[:1], radius))
        self.check(distances[None], labels[None], ever, slice(1))

    def reconstruct(self, step):
        label = 37 * step % FIRST
        assert np.abs(self.decoded[:, label] - self.index.reconstruct(label)).max(1).min() < 1e-5

    def save(self, step):
        """A copy is of one moment: it has all of a writer's batch, or none."""

        def through_a_file():
            write_index(self.index, self.path)
            return read_index(self.path, faiss.IO_FLAG_MMAP * (step % 2))

        ways = through_a_file, lambda: clone_index(self.index), lambda: pickle.loads(pickle.dumps(self.index))
        copy, always, ever = self.observe(ways[step % 3])
        self.check_all(found := copy.search(self.queries[:1], len(X), params=self.everything), always, ever)
        held = found[1][found[1] >= 0]
        assert len(held) == copy.ntotal and set(np.bincount(held // BATCH)) <= {0, BATCH}

    def come_and_go(self, first, merging=False):
        """A writer that has the ids from `first` on to itself."""

        def write(step):
            batches = first + np.arange(2 * BATCH).reshape(2, -1)
            for ids in batches:
                if merging:
                    self.add(other := clone_index(self.blank), ids)
                    self.move(ids, lambda other=other: self.index.merge_from(other, 0))
                else:
                    self.move(ids, lambda ids=ids: self.add(self.index, ids))
            for ids in batches[::-1]:
                ways = faiss.IDSelectorArray(ids), ids, Asked(set(ids.tolist()).__contains__)
                self.move(ids, lambda ways=ways: self.index.remove_ids(ways[step % 3]))

        return write

    def update(self, step):
        ids = np.arange(step % 3, FIRST, 3)
        x = VECTORS[(step + 1) % 2, ids]
        self.inner.update_vectors(ids, x if self.inner is self.index else self.index.chain.at(0).apply(x))

    def derive(self, step):
        self.inner.links, self.inner.spill = (4, 0, 8)[step % 3], step % 2

    def start_over(self, step):
        ids = np.arange(FIRST)
        self.move(ids, self.index.reset)
        self.move(ids, lambda: self.add(self.index, ids))
        self.come_and_go(FIRST, merging=step % 2)(step)

    def race(self, writers, *readers):
        race(writers, [self.search, self.search_all, self.decode, self.save, *readers])
        labels = self.index.search(self.queries[:1], len(X), params=self.everything)[1]
        assert_array_equal(np.sort(labels[labels >= 0]), np.arange(FIRST))
        assert self.inner.ntotal == FIRST


IVF = pytest.mark.parametrize(
    ("description", "metric"),
    [
        ("IVF16,Rslm12B+R8_spill_links8", L2),
        ("IVF16,Rslm1G+4G_spill30_links4", L2),
        ("L2norm,IVF16_Near,Rslm12B+R10_spill_links8", IP),
    ],
)
FLAT = pytest.mark.parametrize(("description", "metric"), [("Rslm1+4G", L2), ("L2norm,Rslm12B", IP)])


@IVF
def test_adding_removing_and_updating_under_a_direct_map(description, metric, tmp_path):
    stage = Stage(description, metric, tmp_path)
    stage.inner.set_direct_map_type(faiss.DirectMap.Hashtable)
    calibrate(stage.inner)
    stage.race([stage.come_and_go(FIRST), stage.come_and_go(2 * FIRST), stage.update], stage.reconstruct)


@IVF
def test_merging_while_links_and_copies_are_made_anew(description, metric, tmp_path):
    stage = Stage(description, metric, tmp_path)
    stage.race([stage.come_and_go(FIRST), stage.come_and_go(2 * FIRST, merging=True), stage.derive], stage.search)


@pytest.mark.parametrize("description", ["IVF16,Rslm12B+R8_spill_links8", "L2norm,IVF16,Rslm12B+R10_spill30"])
def test_rebalancing(description, metric, tmp_path, monkeypatch):
    """An R code comes through as it was. Tuning would only slow the test."""
    monkeypatch.setattr("faiss_rslm.auto.rebalancing.tune_to", lambda index, *_, **__: calibrate(index))
    stage = Stage(description, metric, tmp_path)
    stage.inner.set_direct_map_type(faiss.DirectMap.Hashtable)
    calibrate(stage.inner)
    quantizer = int(stage.inner.quantizer.this)
    stage.race([stage.come_and_go(FIRST), lambda step: rebalance(stage.index, force=True)], stage.reconstruct)
    assert int(stage.inner.quantizer.this) != quantizer


@IVF
def test_resetting_lists(description, metric, tmp_path):
    stage = Stage(description, metric, tmp_path)
    stage.race([stage.start_over], stage.search_all)


@FLAT
def test_a_flat_index(description, metric, tmp_path):
    """Its ids are positions, so there is one writer, which removes from the end."""
    stage = Stage(description, metric, tmp_path)
    stage.race([stage.come_and_go(FIRST)], stage.reconstruct)
    calibrate(stage.inner)
    stage.race([stage.start_over], stage.search_all)


@pytest.mark.parametrize("description", ["IVF16,Rslm12B+R8_spill_links8", "Rslm3"])
def test_two_indexes_merge_into_each_other_while_selectors_search_the_other(description):
    pair = [empty(description), empty(description)]
    pair[0].add(X[:300])

    def search(first):
        nested = Asked(lambda label: label % 8 or pair[1 - first].search(X[:1], 1))
        return lambda step: pair[first].search(X[:1], 3, params=faiss.SearchParameters(sel=nested))

    def change(first):
        return lambda step: (pair[first].merge_from(pair[1 - first], 0), pair[1 - first].add(X[:100]))

    race([change(0), change(1)], [search(0), search(1)])
    assert sum(index.ntotal for index in pair) == 300 + 200 * ROUNDS


def test_searchers_share_the_caches_of_a_mapped_index(tmp_path):
    index = empty("IVF16,Rslm12B+31B_spill")
    index.add(X)
    write_index(index, tmp_path / "a.index")
    expected = index.search(QUERIES, 10)[1]
    for _ in range(ROUNDS // 4):
        mapped = read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP)
        with ThreadPoolExecutor(4) as pool:
            for _, labels in pool.map(mapped.search, [QUERIES] * 4, [10] * 4):
                assert_array_equal(labels, expected)
