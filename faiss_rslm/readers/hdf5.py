"""HDF5: any 2-D data set, or the layout of ann-benchmarks and VIBE with its metric, queries and ground truth."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from faiss_rslm.readers import columns
from faiss_rslm.readers.ids import as_id_array
from faiss_rslm.readers.limits import check_declared
from faiss_rslm.readers.vector_file import Options, VectorFile

_METRICS = {
    **dict.fromkeys(("euclidean", "l2"), "l2"),
    **dict.fromkeys(("angular", "cosine"), "cosine"),
    **dict.fromkeys(("dot", "ip", "normalized"), "ip"),
}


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
        ids = (
            None
            if options.ids is None
            else _written(name, sets[list(sets)[columns.find(name, list(sets), options.ids)]])[()]
        )
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(f"{name}: cut off, or not an HDF5 file") from error

    key = "train" if options.column is None and "train" in sets else columns.choose_array(name, kinds, options)
    rows, metric = _written(name, sets[key]), _metric(name, distance)
    base = VectorFile(name, rows, metric, ids=None if ids is None else as_id_array(name, ids), column=key)
    if key != "train":
        return base
    learn = sets.get("learn")
    if learn is not None and learn.dtype.kind in "fiu" and learn.size and learn.shape[1:] == (base.d,):
        base = replace(base, learn=VectorFile(f"{name} (learn)", _written(name, learn), metric))
    return _with_queries(
        base, *(_written(name, sets[part]) if part in sets else None for part in ("test", "neighbors"))
    )


def _is_whole(data: Any) -> bool:
    if data.is_virtual:
        folder, sources = Path(data.file.filename).parent, data.virtual_sources()
        names = {source.file_name for source in sources} - {"."}
        mapped = sum(source.vspace.get_select_npoints() for source in sources)
        return mapped >= data.size and all((folder / name).exists() or Path(name).exists() for name in names)
    if data.chunks is None:
        return bool(data.id.get_storage_size())
    return bool(
        data.id.get_num_chunks()
        >= math.prod(-(-size // step) for size, step in zip(data.shape, data.chunks, strict=True))
    )


def _written(name: str, data: Any) -> Any:
    """`data`, unless it declares more than it holds. HDF5 gives zeros for what was never written."""
    if not data.size:
        return data
    check_declared(name, math.prod(data.shape[:1]), math.prod(data.shape[1:2]))
    try:
        if _is_whole(data):
            return data
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{name}: cut off, or not an HDF5 file") from error
    raise ValueError(
        f"{name}: {data.name.lstrip('/')!r} declares the shape {data.shape}, but not all of it was written"
    )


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
