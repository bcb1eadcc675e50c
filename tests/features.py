"""Indexes with links, R codes, lists by distance or a recall target, and the checks that their tests share."""

from functools import cache

import faiss
import numpy as np
from numpy.testing import assert_allclose

from faiss_rslm import IndexIVFRslm, IVFRslmSearchParameters, clone_index, index_factory
from faiss_rslm._target import Target, set_target

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2
D, N, NLIST = 27, 3000, 48


def rows(n, d=D, seed=0):
    """With a falling spectrum, a common mean and uneven lengths."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, d)) * (1 + np.arange(d)) ** -0.5 + 0.2 * np.cos(np.arange(d))
    return (x * rng.uniform(0.8, 1.2, (n, 1))).astype(np.float32)


def slanted(n, d=D, seed=2):
    """Queries that are unlike the rows: long in the last three coordinates."""
    return rows(n, d, seed) + 3 * np.float32(np.arange(d) >= d - 3) * rows(n, d, seed + 1)[:, ::-1]


X, QUERIES = rows(N), rows(40, seed=1)
X.flags.writeable = QUERIES.flags.writeable = False


@cache
def _trained(description, metric, shaped):
    index = index_factory(D, description, metric)
    if shaped:
        index.train_queries(slanted(200))
    index.train(X)
    return index


def empty(description, metric=L2, shaped=False):
    index = clone_index(_trained(description, metric, shaped))
    if isinstance(index, IndexIVFRslm):
        index.nprobe = 3
    return index


@cache
def _filled(description, metric, shaped):
    index = empty(description, metric, shaped)
    index.add(X)
    return index


def filled(description, metric=L2, shaped=False):
    return clone_index(_filled(description, metric, shaped))


def calibrate(index, recall=0.9):
    """Give `index` a target, under its present settings. The efforts are made up, and rise with the recall."""
    efforts = ((0.5, 0.3, 1.5, 0, 2), (0.9, 1.5, 3, 1, 5), (0.99, 4, 8, 3, 12))
    points = [(kind, number, *effort) for kind, number in ((0, 1), (0, 10), (1, 10), (1, 1000)) for effort in efforts]
    settings = getattr(index, "nprobe", 1), getattr(index, "probe_margin", np.inf), index.k_factor
    set_target(index, Target(recall, np.array(points, np.float32), 1.0, *settings))
    return index


def params(**fields):
    return IVFRslmSearchParameters(**fields)


def list_ids(index, number):
    return np.array([index.invlists.get_single_id(number, i) for i in range(index.invlists.list_size(number))], int)


def in_array_lists(index):
    """A copy whose codes are in a kind of lists of Faiss's."""
    copy, lists = clone_index(index), faiss.ArrayInvertedLists(index.nlist, index.code_size)
    lists.merge_from(copy.invlists, 0)
    copy.replace_invlists(lists, False)
    copy.referenced_objects.append(lists)
    return copy


def costs_of(index, queries, x):
    """The metric, with lower better."""
    q, x = queries.astype(float), x.astype(float)
    return -q @ x.T if index.metric_type == IP else (q**2).sum(1)[:, None] - 2 * q @ x.T + (x**2).sum(1)


def as_costs(index, distances):
    return -distances if index.metric_type == IP else distances


def check_results(index, queries, found, decoded=None):
    """No id comes twice, the best come first, and each distance is that to `decoded[id]`. Returns all costs."""
    distances, labels = found
    costs = costs_of(index, queries, index.reconstruct_n(0, index.ntotal) if decoded is None else decoded)
    for own, got, ids in zip(costs, as_costs(index, distances), labels, strict=True):
        held = ids[ids >= 0]
        assert len(set(held.tolist())) == len(held) and (ids[len(held) :] == -1).all()
        assert (np.diff(got[: len(held)]) >= 0).all()
        assert_allclose(got[: len(held)], own[held], rtol=1e-5, atol=1e-5 * np.abs(own).max(initial=1e-2))
    return costs


def recall_of(index, labels, queries=QUERIES, x=X):
    truth = np.argsort(costs_of(index, queries, x), axis=1)[:, : labels.shape[1]]
    return faiss.eval_intersection(labels, np.ascontiguousarray(truth)) / labels.size


def work_of(index, queries=QUERIES, k=10, **options):
    """The lists and the codes that were scanned, and the codes that were rescored."""
    stats = faiss.cvar.indexIVF_stats
    stats.reset()
    index.search(queries, k, **options)
    return stats.nlist, stats.ndis, stats.nheap_updates


class Asked(faiss.PyCallbackIDSelector):
    """Passes the ids for which `passes` holds, and keeps in `ids` all that it is asked about."""

    def __init__(self, passes):
        ids = []
        super().__init__(lambda label: ids.append(label) or bool(passes(label)))
        vars(self)["ids"] = ids
