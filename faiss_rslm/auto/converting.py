"""From an index to another of the same vectors and ids."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import faiss

from faiss_rslm._stock import untyped
from faiss_rslm.auto.filling import behind, fill, ivf_of
from faiss_rslm.auto.indexing import build_chosen, create, tune_built
from faiss_rslm.auto.request import DEFAULT_RECALL, Request, front_of, lossy_note, under_metric
from faiss_rslm.readers.indexes import vectors_of
from faiss_rslm.readers.vector_file import NoVectors
from faiss_rslm.tuning.knobs import search_path
from faiss_rslm.vector_files import VectorSource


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
    only approximations of its vectors: the new codes then add their error to the old.

    Args:
        index: Any index that can give its vectors back: flat, IVF or a graph, of floats or codes, in any wrappers.
        description: A factory string. Without one, this is `auto_index`. With as many lists as `index` has, the
            centroids are kept, and so is `nprobe`.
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

    old = ivf_of(index)
    by_id = any(isinstance(layer, faiss.IndexIDMap2) for layer in search_path(index))
    by_id = by_id or (old is not None and not old.direct_map.no())
    filler = partial(fill, file=file, progress=progress, id_map=faiss.IndexIDMap2 if by_id else faiss.IndexIDMap)
    if description is None:
        new = build_chosen(file, request, filler).index
    else:
        new, has_old_lists = create(file, description)
        new = filler(new)
        if has_old_lists and recall is None:
            ivf_of(new).nprobe = old.nprobe
        else:
            tune_built(new, file, request, may_settle=recall is None)
    if by_id and ivf_of(new) is not None:  # so that `reconstruct` goes on working
        ivf_of(new).set_direct_map_type(untyped.DirectMap.Hashtable)
    return behind(front_of(file), new)
