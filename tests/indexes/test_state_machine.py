"""Random sequences of operations, mirrored in a dictionary from id to reconstruction."""

import pickle
import tempfile
from pathlib import Path

import faiss
import numpy as np
import pytest
from features import calibrate, slanted
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from numpy.testing import assert_allclose
from samples import QUERIES, X, exact_scores, exact_search, trained, vectors

from faiss_rslm import IDSelectorCached, IVFRslmSearchParameters, clone_index, read_index, rebalance, write_index
from faiss_rslm._target import set_target

D = QUERIES.shape[1]
batches = st.builds(vectors, st.integers(1, 70), st.just(D), st.integers(0, 2**16))
shares = st.tuples(st.sampled_from([0.05, 0.5, 1.0]), st.integers(0, 2**16))


class Machine(RuleBasedStateMachine):
    def __init__(self, description):
        super().__init__()
        self.description, self.is_ivf = description, description.startswith("IVF")
        self.model, self.next_id = {}, 0
        self.even = IDSelectorCached(faiss.IDSelectorBatch(np.arange(0, 20_000, 2)))
        self.folder = tempfile.TemporaryDirectory()
        self.path, self.saved = Path(self.folder.name, "a.index"), None

    def teardown(self):
        self.folder.cleanup()

    @initialize(metric=st.sampled_from([faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT]), row_major=st.booleans())
    def start(self, metric, row_major):
        self.empty = trained(self.description, metric)
        if self.is_ivf and self.empty.by_distance:
            self.empty.train_queries(slanted(100, D))
            self.empty.train(X)
        if self.is_ivf:
            self.empty.nprobe = self.empty.nlist
        else:
            self.empty.row_major = row_major
        calibrate(self.empty, 0)
        self.index = clone_index(self.empty)

    def enter(self, ids, x):
        self.model.update(zip(ids.tolist(), self.empty.sa_decode(self.empty.sa_encode(x)), strict=True))

    def add_to(self, index, x):
        if self.is_ivf:
            ids = self.next_id + 5 * np.arange(len(x))
            self.next_id += 5 * len(x)
            index.add_with_ids(x, ids)
        else:
            ids = len(self.model) + np.arange(len(x))
            index.add(x)
        self.enter(ids, x)

    def choose(self, share):
        ids = np.array(list(self.model), np.int64)
        return ids[np.random.default_rng(share[1]).random(len(ids)) < share[0]]

    @rule(x=batches)
    def add(self, x):
        self.add_to(self.index, x)

    @rule(x=batches)
    def add_in_vain(self, x):
        x[-1, 0] = np.nan
        with pytest.raises(RuntimeError, match="NaN"):
            self.index.add(x)

    @rule(share=shares, kind=st.sampled_from([np.asarray, faiss.IDSelectorArray, faiss.IDSelectorBatch]))
    def remove(self, share, kind):
        ids = self.choose(share)
        assert self.index.remove_ids(kind(np.append(ids, 2**50))) == len(ids)
        for label in ids.tolist():
            del self.model[label]
        if not self.is_ivf:
            self.model = dict(enumerate(self.model.values()))

    @precondition(lambda self: self.is_ivf)
    @rule(share=shares)
    def update(self, share):
        ids = self.choose(share)
        x = vectors(len(ids), D, share[1])
        self.index.set_direct_map_type(faiss.DirectMap.Hashtable)
        self.index.update_vectors(ids, x)
        self.enter(ids, x)

    @rule(x=batches)
    def merge(self, x):
        other = clone_index(self.empty)
        self.add_to(other, x)
        if self.is_ivf:
            self.index.set_direct_map_type(faiss.DirectMap.NoMap)
        self.index.merge_from(other, 0)
        assert other.ntotal == 0

    @precondition(lambda self: "_links" in self.description)
    @rule(count=st.sampled_from([0, 2, 64]))
    def relink(self, count):
        self.index.links = count

    @precondition(lambda self: "+R" in self.description and self.model)
    @rule()
    def refit(self):
        """An R code comes through as it was. Merging then takes an empty index with the new centroids."""
        set_target(self.index, None)
        assert rebalance(self.index, force=True)
        self.index.nprobe = self.index.nlist
        self.empty = clone_index(calibrate(self.index, 0))
        self.empty.reset()

    @rule(k=st.integers(1, 40), recall=st.sampled_from([0, 0.5, 0.99]))
    def search_under_a_cached_selector(self, k, recall):
        """A target scans few lists and follows links, so only the number and the distances of results are known."""
        call = IVFRslmSearchParameters(nprobe=getattr(self.index, "nprobe", 1), sel=self.even, target_recall=recall)
        distances, labels = (each[0] for each in self.index.search(QUERIES[:1], k, params=call))
        passing = {label for label in self.model if label % 2 == 0}
        found = labels[labels >= 0].tolist()
        assert len(found) == len(passing.intersection(found)) == min(k, len(passing))
        rows = np.array([self.model[label] for label in found]).reshape(-1, D)
        expected = exact_scores(QUERIES[:1], rows, self.index.metric_type)[0]
        assert_allclose(distances[: len(found)], expected, rtol=1e-4, atol=1e-4)

    @rule()
    def save(self):
        write_index(self.index, self.path)
        self.saved = dict(self.model), self.empty

    @precondition(lambda self: self.saved is not None)
    @rule(mapped=st.booleans())
    def load(self, mapped):
        self.index = read_index(self.path, faiss.IO_FLAG_MMAP * mapped)
        self.model, self.empty = dict(self.saved[0]), self.saved[1]
        if mapped:
            self.agrees_with_the_model()
            self.index = clone_index(self.index)

    @rule()
    def repickle(self):
        self.index = pickle.loads(pickle.dumps(self.index))

    @rule(k=st.integers(1, 40))
    def search(self, k):
        distances, labels = self.index.search(QUERIES, k)
        found = min(k, len(self.model))
        assert (labels[:, found:] == -1).all()
        if found:
            expected, _ = exact_search(QUERIES, np.array(list(self.model.values())), k, self.index.metric_type)
            assert_allclose(distances[:, :found], expected, rtol=1e-4, atol=1e-4)

    @invariant()
    def agrees_with_the_model(self):
        assert self.index.ntotal == len(self.model)
        distances, labels = (each[0, :-1] for each in self.index.search(QUERIES[:1], len(self.model) + 1))
        assert sorted(labels) == sorted(self.model)
        rows = np.array([self.model[label] for label in labels]).reshape(-1, D)
        assert_allclose(distances, exact_scores(QUERIES[:1], rows, self.index.metric_type)[0], rtol=1e-4, atol=1e-4)
        if not self.is_ivf or self.index.direct_map.type != faiss.DirectMap.NoMap:
            assert_allclose(self.index.reconstruct_batch(labels), rows, atol=1e-5)


@pytest.mark.parametrize(
    "description",
    [
        "IVF8,Rslm2G",
        "IVF8,Rslm1G+2G",
        "IVF8,Rslm4Lite",
        "Rslm3",
        "Rslm1+2G",
        "IVF8,Rslm20B+68B_spill30",
        "IVF8,Rslm2G_spill",
        "Rslm30B",
        "IVF96_Tree,Rslm2G_spill30",
        "IVF16_Near,Rslm20B+R8_spill_links8",
        "IVF12,Rslm20B+R10_spill30_links4",
        "IVF24,Rslm2G_links4",
    ],
)
def test_index_agrees_with_a_plain_model(description):
    seeded = settings(
        max_examples=20,
        stateful_step_count=30,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Machine(description), settings=seeded)
