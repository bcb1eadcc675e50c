"""Trains and fills an index from a vector file, in memory or on the disk, and puts its transforms in front."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from faiss_rslm._stock import untyped
from faiss_rslm.container.atomic import replacing
from faiss_rslm.container.errors import naming
from faiss_rslm.files import equip, read_index, write_index
from faiss_rslm.indexes import IndexIVFRslm
from faiss_rslm.readers.indexes import copy_transform
from faiss_rslm.scaling import add_in_chunks, build_index_file
from faiss_rslm.scaling.shards import default_shard_size
from faiss_rslm.tuning.knobs import search_path
from faiss_rslm.vector_files import VectorFile
from faiss_rslm.wrappers import holds_rslm
from faiss_rslm.wrappers.owning import transformed, wrap

_POINTS_PER_CENTROID = 64
_LEAST_POINTS = 1 << 16


def _core(index: Any) -> Any:
    """The first index behind any transforms."""
    return next(layer for layer in search_path(index) if not isinstance(layer, faiss.IndexPreTransform))


def ivf_of(index: Any) -> Any:
    """The IVF index that answers the searches of `index`, or None."""
    return next((layer for layer in search_path(index) if isinstance(layer, faiss.IndexIVF)), None)


def adopt_centroids(index: Any, file: VectorFile) -> bool:
    """Give a new `index` the centroids of the one that `file` comes from, if they fit. Returns whether they do."""
    ivf = ivf_of(index)
    if file.centroids is None or ivf is None or (ivf.nlist, ivf.d) != file.centroids.shape:
        return False
    is_transformed = any(isinstance(layer, faiss.IndexPreTransform) for layer in search_path(index))
    if is_transformed or ivf.quantizer_trains_alone == "\1":
        return False
    if not ivf.quantizer.is_trained:
        ivf.quantizer.train(file.centroids)
    ivf.quantizer.reset()
    ivf.quantizer.add(file.centroids)
    return True


def training_rows(nlist: int) -> int:
    return max(_LEAST_POINTS, _POINTS_PER_CENTROID * nlist)


def fill(index: Any, file: VectorFile, train_size: int | None = None, progress: bool = True) -> Any:
    """Return `index` with the rows of `file`, inside an id map if they have ids that it could not hold."""
    if not index.is_trained:
        ivf = ivf_of(index)
        nlist = 0 if ivf is None or ivf.quantizer_trains_alone == "\1" else ivf.nlist
        index.train(file.sample(train_size or training_rows(nlist)))
    if file.ids is not None and not isinstance(_core(index), (faiss.IndexIDMap, faiss.IndexIVF)):
        index = equip(wrap(faiss.IndexIDMap, index))
    if file.ids is None and isinstance(_core(index), faiss.IndexIDMap):
        file = replace(file, ids=np.arange(len(file)))
    add_in_chunks(index, file, progress=progress)
    return index


def mapped_file(scratch: Path) -> Path:
    """What `fill_on_disk` has mapped, if it exists."""
    return scratch / "merged"


def fill_on_disk(index: Any, file: VectorFile, scratch: Path, train_size: int | None, shard_size: int | None) -> Any:
    """As `fill`. An IVF index of Rslm codes that is larger than a shard is built in `scratch`, and comes back mapped."""
    if not isinstance(_core(index), IndexIVFRslm) or len(file) <= (shard_size or default_shard_size(index, len(file))):
        return fill(index, file, train_size)
    path = mapped_file(scratch)
    path.unlink(missing_ok=True)  # of a design that fell short
    build_index_file(index, file, path, train_size=train_size, shard_size=shard_size)
    return read_index(path, faiss.IO_FLAG_MMAP)


def behind(transforms: Sequence[Any], index: Any) -> Any:
    """`index`, with copies of `transforms` in front of it."""
    return equip(transformed(list(map(copy_transform, transforms)), index)) if transforms else index


def save(index: Any, target: Path) -> None:
    """Atomically, also where that is left to Faiss, which writes in place."""
    if holds_rslm(index):
        write_index(index, target)
        return
    with naming(str(target)), replacing(str(target)) as stream:
        write_index(index, untyped.PyCallbackIOWriter(stream.write))
