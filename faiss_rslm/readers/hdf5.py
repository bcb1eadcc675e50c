"""HDF5: any 2-D data set, or the layout of ann-benchmarks with its metric, queries and ground truth."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from faiss_rslm.readers import columns
from faiss_rslm.readers.vector_file import Options, VectorFile

_METRICS = {"euclidean": "l2", "l2": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}


def open_hdf5(path: Path, options: Options) -> VectorFile:
    import h5py  # Slow to import, and only this format needs it.

    name = str(path)
    try:
        file = h5py.File(path, "r")
        keys = list(file)  # with any links, which a visit passes over
        file.visit(keys.append)
        sets = {key: item for key in keys if isinstance(item := file.get(key), h5py.Dataset)}
        kinds = {key: (item.shape or (), item.dtype.kind) for key, item in sets.items()}
        distance = file.attrs.get("distance")
        ids = None if options.ids is None else sets[list(sets)[columns.find(name, list(sets), options.ids)]][()]
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(f"{name}: cut off, or not an HDF5 file") from error

    key = "train" if options.column is None and "train" in sets else columns.choose_array(name, kinds, options)
    base = VectorFile(
        name, sets[key], _metric(name, distance), ids=None if ids is None else columns.as_id_array(name, ids)
    )
    return _with_queries(base, sets.get("test"), sets.get("neighbors")) if key == "train" else base


def _metric(name: str, distance: Any) -> str | None:
    if distance is None:
        return None
    distance = distance.decode(errors="replace") if isinstance(distance, bytes) else str(distance)
    if distance.lower() not in _METRICS:
        raise ValueError(f"{name}: distance {distance!r} is not one of {', '.join(_METRICS)}")
    return _METRICS[distance.lower()]


def _with_queries(base: VectorFile, test: Any, neighbors: Any) -> VectorFile:
    if test is None:
        return base
    queries = VectorFile(f"{base.name} (test)", test, base.metric)
    if queries.d != base.d:
        raise ValueError(f"{base.name}: 'test' has {queries.d} dimensions, but 'train' has {base.d}")
    if neighbors is None:
        return replace(base, queries=queries)
    if neighbors.ndim != 2 or len(neighbors) != len(queries) or neighbors.dtype.kind not in "iu":
        raise ValueError(f"{base.name}: 'neighbors' must hold one row of integer ids for each row of 'test'")
    return replace(base, queries=queries, neighbors=neighbors)
