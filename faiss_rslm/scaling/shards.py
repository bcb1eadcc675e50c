"""What can be cut into shards, how it is trained for that, and into how many."""

import math
from typing import Any

import faiss

from faiss_rslm._arguments import check_count
from faiss_rslm.files import clone_index
from faiss_rslm.indexes import IndexIVFRslm
from faiss_rslm.scaling.training_bar import training_bar
from faiss_rslm.vector_files import VectorFile
from faiss_rslm.wrappers import downcast_index

_POINTS_PER_CENTROID = 64
_LEAST_POINTS = 1 << 16
_LEAST_SHARD_BYTES = 16 << 20


def layers(index: faiss.Index) -> list[Any]:
    """Any transforms in `index`, outermost first, and last the `IndexIVFRslm` behind them."""
    found = [downcast_index(index)]
    while isinstance(found[-1], faiss.IndexPreTransform):
        found.append(downcast_index(found[-1].index))
    if not isinstance(found[-1], IndexIVFRslm):
        raise ValueError(  # noqa: TRY004 - to a user this is a wrong factory string or file
            "shards must be IVF indexes of Rslm codes, with transforms at most, as in 'PCA64,IVF4096,Rslm1G+2G';"
            f" found an {type(found[-1]).__name__}"
        )
    return found


def set_ntotal(index: faiss.Index, ntotal: int) -> None:
    for layer in layers(index):
        layer.ntotal = ntotal


def empty_shard(index: faiss.Index) -> Any:
    """A copy of an empty index, without its links: those are made once the shards are merged."""
    shard = clone_index(index)
    layers(shard)[-1].links = 0
    return shard


def check_template(index: faiss.Index) -> None:
    """Raise `ValueError` unless every shard can start as a copy of `index`."""
    if index.ntotal:
        raise ValueError(f"the index must be empty, but holds {index.ntotal} vectors")
    if not layers(index)[-1].direct_map.no():
        raise ValueError("shards cannot have a direct map: make it once they are merged")


def train_on_sample(index: faiss.Index, file: VectorFile, train_size: int | None, progress: bool = False) -> None:
    """Train `index`, unless it is trained, on the same random rows of `file` every time."""
    check_count(train_size, "train_size")
    if not index.is_trained:
        ivf = layers(index)[-1]
        centroids = math.isqrt(ivf.nlist) if ivf.quantizer_trains_alone == "\1" else ivf.nlist  # IMI has two halves.
        sample = file.sample(train_size or max(_LEAST_POINTS, _POINTS_PER_CENTROID * centroids))
        with training_bar(progress):
            index.train(sample)


def default_shard_size(index: faiss.Index, n: int) -> int:
    """The vectors in a shard at which building one takes as much memory as merging them all.

    A merge keeps two copies of the centroids for each shard, so smaller shards would only raise the peak.
    """
    ivf = layers(index)[-1]
    vector_bytes, centroid_bytes = ivf.code_size + 8, 2 * 4 * ivf.nlist * ivf.d
    return int(max(_LEAST_SHARD_BYTES, math.isqrt(n * vector_bytes * centroid_bytes)) // vector_bytes)
