"""From an index to another of the same vectors and ids."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import faiss

from faiss_rslm._stock import untyped
from faiss_rslm.auto import habits
from faiss_rslm.auto.filling import behind, fill, ivf_of
from faiss_rslm.auto.indexing import Filler, build_chosen, create, tune_built
from faiss_rslm.auto.old_lists import without_poor_centroids
from faiss_rslm.auto.request import DEFAULT_RECALL, Request, front_of, lossy_note, under_metric
from faiss_rslm.factory import index_factory
from faiss_rslm.files import equip
from faiss_rslm.readers.indexes import vectors_of
from faiss_rslm.readers.vector_file import NoVectors
from faiss_rslm.tuning.knobs import search_path
from faiss_rslm.vector_files import VectorFile, VectorSource
from faiss_rslm.wrappers.owning import wrap


def filler_like_old(file: VectorFile, filler: Filler, may_add_list: bool) -> Filler:
    """`filler`, for an index that should treat ids as `file.index` does. One list makes a flat index an IVF one."""

    def fill_like_old(index: Any) -> Any:
        if ivf_of(index) is not None:
            return filler(index)
        if may_add_list and habits.adds_both_ways(file.index):
            return filler(index_factory(file.d, f"IVF1,{getattr(index, 'codec', 'Flat')}", index.metric_type))
        has_map = any(isinstance(layer, faiss.IndexIDMap) for layer in search_path(index))
        if file.ids is not None and not has_map and habits.looks_up_ids(file.index):
            index = equip(wrap(faiss.IndexIDMap2, index))
        return filler(index)

    return fill_like_old


def finish_like_old(file: VectorFile, index: Any) -> str | None:
    """Let `index` look up ids if `file.index` can. Returns a warning of what still differs."""
    if habits.looks_up_ids(file.index) and (ivf := ivf_of(index)) is not None:
        ivf.set_direct_map_type(untyped.DirectMap.Hashtable)
    return habits.differences(habits.habits_of(file.index, file), habits.habits_of(index, file))


def convert(
    index: faiss.Index,
    description: str | None = None,
    *,
    recall: float | None = None,
    k: int = 10,
    metric: str | int | None = None,
    max_bytes: float | None = None,
    queries: VectorSource | None = None,
    progress: bool = True,
) -> Any:
    """Return a new index of the vectors, ids and metric of `index`, which stays as it is.

    Transforms that change distances, such as PCA and L2norm, stay in front of the new index. Warns if `index` holds
    only approximations of its vectors: the new codes then add their error to the old. Warns too if
    `remove_ids`, `add`, `add_with_ids` or `reconstruct` will not do what it did.

    Args:
        index: Any index that can give its vectors back: flat, IVF or a graph, of floats or codes, in any wrappers.
        description: A factory string. Without one, this is `auto_index`. With as many lists as `index` has, the
            centroids are kept if they suit the vectors, and so is `nprobe`.
        recall: As for `auto_index`. With a string and without `recall`, an index with new lists is tuned to 0.95,
            or to within a point of the most that its codes allow.
        k: As for `auto_index`.
        metric: As for `auto_index`, to change that of `index`.
        max_bytes: As for `auto_index`. Not with a string.
        queries: As for `auto_index`.
        progress: As for `auto_index`.
    """
    request = Request(DEFAULT_RECALL if recall is None else recall, k, max_bytes, queries, progress)
    if description is not None and max_bytes is not None:
        raise ValueError("give a factory string or max_bytes, not both: the string fixes the size")
    try:
        file = under_metric(vectors_of(index, "the index"), metric)
    except NoVectors:
        raise ValueError("the index holds no vectors to convert: make a new one with index_factory") from None
    if file.lossy:
        warnings.warn(lossy_note(file), stacklevel=2)

    file = without_poor_centroids(file)
    filler = partial(fill, file=file, progress=progress)
    if description is None:
        new = build_chosen(file, request, filler_like_old(file, filler, may_add_list=True)).index
    else:
        new, has_old_lists = create(file, description)
        new = filler_like_old(file, filler, may_add_list=False)(new)
        if has_old_lists and recall is None:
            ivf_of(new).nprobe = ivf_of(index).nprobe
        else:
            tune_built(new, file, request, may_settle=recall is None)
    new = behind(front_of(file), new)
    if note := finish_like_old(file, new):
        warnings.warn(note, stacklevel=2)
    return new
