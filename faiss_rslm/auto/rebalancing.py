"""Refits an IVF index to what it holds: a new one is built from its codes, and takes its place in one step."""

from __future__ import annotations

import warnings
from typing import Any

import faiss
import numpy as np

from faiss_rslm import _warping
from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._loader import native
from faiss_rslm._metrics import NAMES
from faiss_rslm._stock import untyped
from faiss_rslm._target import Target, target_of
from faiss_rslm.auto.designs import SPILLS, Design, Setup, Work, link_trial, spilled
from faiss_rslm.auto.filling import ivf_of, training_rows
from faiss_rslm.auto.outgrowing import USUAL_IMBALANCE, best_setup, list_length, note_fitted, outgrown
from faiss_rslm.container.lists import list_codes, list_ids, list_sizes
from faiss_rslm.factory import index_factory
from faiss_rslm.neighbors.nearest import pair_costs
from faiss_rslm.readers.rows import Rows
from faiss_rslm.tuning.applying import tune_to
from faiss_rslm.tuning.cost import stage_bytes
from faiss_rslm.tuning.exam import Exam, set_exam
from faiss_rslm.tuning.knobs import search_path
from faiss_rslm.vector_files import VectorFile
from faiss_rslm.wrappers import holds_rslm

_FEWEST_BITS = 7.5  # a dimension, for a code that may be coded again
_CHUNK_BYTES = 4 << 20
_SAMPLE_SHARE, _FEWEST_POINTS_PER_CENTROID = 0.4, 16  # The share is of the index's memory.
_QUERIES_FOR_THE_CEILING = 600


class _Stored(Rows):
    """The vectors of an index, list by list."""

    def __init__(self, index: Any) -> None:
        self._index, self._sizes = index, list_sizes(index.invlists)
        self._starts = np.cumsum(self._sizes) - self._sizes
        super().__init__(self._sizes.sum(), index.d)

    def ids(self) -> Ids:
        filled = np.flatnonzero(self._sizes).tolist()
        return np.concatenate([list_ids(self._index.invlists, number, int(self._sizes[number])) for number in filled])

    def take(self, numbers: Ids) -> Vectors:
        index, lists = self._index, np.searchsorted(self._starts, numbers, side="right") - 1
        codes, x = np.empty((len(numbers), index.code_size), np.uint8), np.empty((len(numbers), index.d), np.float32)
        for number, first, count in zip(*map(list, np.unique(lists, True, False, True)), strict=True):
            offsets = numbers[first : first + count] - self._starts[number]
            codes[first : first + count] = list_codes(index.invlists, int(number), int(self._sizes[number]))[offsets]
        untyped.IndexIVF.decode_vectors(index, len(x), *map(faiss.swig_ptr, (codes, lists, x)))
        return x


class _InSmallChunks(VectorFile):
    @property
    def chunk_rows(self) -> int:
        return max(1, _CHUNK_BYTES // (4 * self.d))


def _stages(index: Any) -> list[str]:
    return str(index.codec).removeprefix("Rslm").split("+")


def why_not(index: Any) -> str | None:
    """What keeps an `IndexIVFRslm` from being rebalanced, apart from where its lists lie."""
    stages = _stages(index)
    size = sum(stage_bytes(index.d, stage) for stage in stages) - 4 * len(stages)
    if not stages[-1].startswith("R") and 8 * size < _FEWEST_BITS * index.d:
        return (
            f"{index.codec} is too short to be coded again without loss: build a new index from the original vectors,"
            " with a second stage such as +R8 if it is to be rebalanced later"
        )
    return None


def _work(index: Any, target: Target | None) -> Work | None:
    """From the calibration: how hard the vectors were when the lists were last fitted."""
    if not target or not target.recall or not index._fitted_list_length:
        return None
    lists, length = target.lists(), min(list_length(index), USUAL_IMBALANCE * index.ntotal / index.nlist)
    return Work(index.nlist, lists, lists * length * (1 + index.spill))


def _trained_like(old: Any, file: VectorFile, nlist: int, coarse: str, left_out: Ids) -> Any:
    new = index_factory(old.d, f"{coarse},{old.codec}", old.metric_type)
    new.projected, new.cp.min_points_per_centroid = old.projected, 1
    if old.by_distance:
        _warping.apply(new, _warping.held_by(old))
    affordable = int(_SAMPLE_SHARE * len(file) * (old.code_size + 8 + 4 * old.links) / (4 * old.d))
    size = min(len(file), training_rows(nlist), max(affordable, _FEWEST_POINTS_PER_CENTROID * nlist, 8192))
    numbers = np.sort(np.random.default_rng(0).choice(len(file), size, replace=False))
    new.train(file.take(np.setdiff1d(numbers, left_out[: size // 4])))
    if "+R" in old.codec:  # Against the old mean, which ends the training's bytes, an R code comes out as it was.
        scales, mean_bytes = np.empty(nlist, np.float32), 4 * old.d
        new._get_anchors(None, faiss.swig_ptr(scales))
        training = np.frombuffer(new._training()[:-mean_bytes] + old._training()[-mean_bytes:], np.uint8)
        new._set_training(faiss.swig_ptr(training), len(training))
        new._set_anchors(None, faiss.swig_ptr(scales))
    return new


def _ceiling(index: Any, exam: Exam) -> float:
    """The share of the real neighbours that the decoded vectors have, from errors as large as the codes make."""
    truth = exam.truth.of(slice(_QUERIES_FOR_THE_CEILING))
    kept = 0
    for first in range(0, len(truth.rows), 50):
        rows, queries = truth.rows[first : first + 50], truth.queries[first : first + 50]
        numbers, places = np.unique(np.maximum(rows, 0), return_inverse=True)
        x = exam.file.take(numbers)
        beside = 0.9 * x + 0.1 * x[::-1]  # A decoded vector would be coded with no error at all.
        x += index.sa_decode(index.sa_encode(beside)) - beside
        costs = pair_costs(queries, np.arange(rows.size) // rows.shape[1], x, places.ravel(), index.metric_type)
        order = np.argsort(np.where(rows < 0, np.inf, costs.reshape(rows.shape)), axis=1, kind="stable")
        exact = truth.costs[first : first + 50]
        kept += (np.take_along_axis(exact, order[:, : truth.k], axis=1) <= exact[:, truth.k - 1, None]).sum()
    return kept / (len(truth.rows) * truth.k)


def _fill(index: Any, file: VectorFile, ids: Ids) -> None:
    """Each list is made once, at its full size: that takes the least memory, and lays the lists out for speed."""
    lists, starts = np.empty(len(file), np.int64), range(0, len(file), file.chunk_rows)
    for first in starts:
        x = file.read(first, first + file.chunk_rows)
        index._find_lists(len(x), faiss.swig_ptr(x), faiss.swig_ptr(lists[first:]))
    sizes = np.bincount(lists[lists >= 0], minlength=index.nlist)
    native.reserve_more(index.invlists, faiss.swig_ptr(sizes))
    for first in starts:
        x = file.read(first, first + file.chunk_rows)
        index.add_core(len(x), faiss.swig_ptr(x), faiss.swig_ptr(ids[first:]), faiss.swig_ptr(lists[first:]))


def _extras(old: Any, setup: Setup) -> tuple[float, int, tuple[int, float] | None]:
    """The share to spill, the links, and links to try. Where `auto_index` chose them, within the memory it had."""
    if not old._max_bytes:
        return old.spill, old.links, None
    first, *second = _stages(old)
    plain = Design(setup, first, "".join(second))
    most = max(round(100 * old.spill), SPILLS[1])  # A first share always pays, and more only on some sets.
    design = [plain, *(one for one in spilled(plain, old._max_bytes) if one.spill <= most)][-1]
    trial = link_trial(design, old._max_bytes)
    return (design.spill / 100, trial[0], None) if trial and old.links else (design.spill / 100, 0, trial)


def _rebuilt(old: Any) -> Any:
    stored, target = _Stored(old), target_of(old)
    file = _InSmallChunks("the index", stored, NAMES[old.metric_type], ids=(ids := stored.ids()))
    setup = best_setup(old, _work(old, target))
    exam = target and set_exam(file, old.metric_type, 10, None, progress=False)
    new = _trained_like(old, file, setup.nlist, setup.coarse, exam.queries.rows if exam else np.zeros(0, np.int64))
    _fill(new, file, ids)
    new.ntotal = old.ntotal
    new.spill, new.links, to_try = _extras(old, setup)
    note_fitted(new)
    # Settings made by hand go on scanning about as large a share of the index.
    new.nprobe = max(1, round(old.nprobe * max(new.nlist / old.nlist, (new.nlist / old.nlist) ** 0.5)))
    new.probe_margin, new.k_factor = by_hand = old.probe_margin, old.k_factor
    if target and exam:
        nprobe = new.nprobe
        tune_to(new, exam, target.recall or 0.95, may_settle=True, links=to_try, ceiling=_ceiling(new, exam))
        new.target_recall = target.recall
        if (old.nprobe, *by_hand) != (target.nprobe, target.probe_margin, target.k_factor):
            new.nprobe, new.probe_margin, new.k_factor = nprobe, *by_hand
    new.set_direct_map_type(old.direct_map.type)
    return new


def rebalance(index: faiss.Index, *, force: bool = False) -> bool:
    """Refit the lists of an IVF index to what it now holds, in place, if that pays. Returns whether it did.

    The number of lists, the centroids, the copies, the links and the recall target are made anew from the index's own
    codes. Ids, a direct map and the wrappers in front stay. Searches go on meanwhile, and changes wait. After an error
    or Ctrl-C the index is as it was. Where an index has outgrown its lists and cannot be mended, this warns of why.

    Args:
        index: An `IndexIVFRslm`, or a wrapper of one. A flat index has nothing to refit.
        force: Whether to refit lists that do not seem to need it.
    """
    if not holds_rslm(index):
        raise TypeError(f"rebalance takes an Rslm index, not {type(index).__name__}")
    layers = list(search_path(index))
    if sum(isinstance(layer, faiss.IndexIVF) for layer in layers) > 1 or any(
        isinstance(layer, (untyped.IndexShardsIVF, faiss.IndexIVFIndependentQuantizer)) for layer in layers
    ):
        raise ValueError("rebalance takes one IVF index that chooses its own lists: call it on each shard or replica")
    ivf = ivf_of(index)
    if not hasattr(ivf, "_take_over"):
        return False
    with ivf._turn():
        if ivf.invlists is None or not (force and list_length(ivf) or outgrown(ivf)):
            return False
        if reason := why_not(ivf):
            warnings.warn(f"the index was not rebalanced: {reason}", stacklevel=2)
            return False
        ivf._check_refittable()
        ivf._take_over(_rebuilt(ivf))
    return True
