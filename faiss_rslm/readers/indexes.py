"""Takes the vectors and ids back out of an index, ours or Faiss's, without changing it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._metrics import NAMES
from faiss_rslm.container import framing
from faiss_rslm.files import read_index
from faiss_rslm.readers import columns
from faiss_rslm.readers.rows import Rows, Stacked
from faiss_rslm.readers.vector_file import NoVectors, Options, VectorFile
from faiss_rslm.wrappers import children, downcast_index

_FAISS_START = re.compile(rb"I[A-Za-z0-9]{3}..\0\0", re.DOTALL)  # the index's type, and d
_DECODABLE_BLOCK = 32  # codes, in a FastScan index
_EXACT = (faiss.IndexFlat, faiss.IndexIVFFlat)


class _Decoded(Rows):
    """`owner` is kept alive, for an index inside another does not keep that one so."""

    def __init__(self, n: int, d: int, decode: Callable[[Ids], Any], owner: Any = None) -> None:
        super().__init__(n, d)
        self._decode, self._owner = decode, owner

    def take(self, numbers: Ids) -> Vectors:
        return np.asarray(self._decode(numbers))


def is_index(start: bytes) -> bool:
    """Whether a file with these first eight bytes may be an index."""
    return framing.is_ours(start[:4]) or _FAISS_START.match(start) is not None


def open_index(path: Path, options: Options) -> VectorFile:
    columns.refuse_names(str(path), options)
    try:
        index = read_index(path, faiss.IO_FLAG_MMAP_IFC)
    except (RuntimeError, MemoryError) as error:
        cause = " ".join(str(error).split()).rpartition(" failed: ")[2].removeprefix(f"{path}: ")
        raise ValueError(f"{path}: cut off, or not an index of float vectors ({cause})") from error
    return vectors_of(index, str(path))


def vectors_of(index: Any, name: str) -> VectorFile:
    """What `index` holds, in the order of adding, or for an IVF index in that of the ids."""
    if not isinstance(index, faiss.Index):
        raise TypeError(f"expected a faiss.Index of float vectors, not {type(index).__name__}")
    if index.metric_type not in NAMES:
        raise ValueError(f"{name}: its metric is Faiss's number {index.metric_type}, and Rslm has L2 and inner product")
    if index.ntotal == 0:
        raise NoVectors(f"{name}: holds no vectors")
    file = _contents(downcast_index(index), name)
    file = replace(
        file, rows=_Decoded(len(file), file.d, file.unchecked, index), metric=NAMES[index.metric_type], index=index
    )
    is_cosine = file.metric == "ip" and [getattr(transform, "norm", None) for transform in file.transforms] == [2]
    return replace(file, metric="cosine") if is_cosine else file


def _contents(index: Any, name: str) -> VectorFile:
    inner = children(index)
    if isinstance(index, faiss.IndexIDMap):
        return _relabelled(_contents(inner[0], name), faiss.vector_to_array(index.id_map))
    if isinstance(index, faiss.IndexPreTransform):
        chain = [copy_transform(index.chain.at(at)) for at in range(index.chain.size())]
        return _untransformed(_contents(inner[0], name), chain)
    if isinstance(index, faiss.IndexRefine):
        file = _contents(inner[1], name)
        return replace(file, centroids=None if file.transforms else centroids_of(inner[0]))
    if isinstance(index, faiss.IndexIVF):
        return _listed(index, name)
    if isinstance(index, (faiss.IndexHNSW, faiss.IndexNSG, faiss.IndexNNDescent, faiss.IndexReplicas)) and inner:
        return _contents(inner[0], name)
    if isinstance(index, faiss.IndexShards):
        return _joined([_contents(shard, name) for shard in inner if shard.ntotal], index.successive_ids)
    return _decoding(index, name, index.ntotal, index.reconstruct_batch)


def _decoding(index: Any, name: str, n: int, decode: Callable[[Ids], Any]) -> VectorFile:
    kind = type(index).__name__
    if getattr(index, "bbs", _DECODABLE_BLOCK) != _DECODABLE_BLOCK:
        raise ValueError(
            f"{name}: an {kind} with blocks of {index.bbs} cannot give its vectors back, as Faiss decodes only"
            f" blocks of {_DECODABLE_BLOCK} rightly; use the original vectors"
        )
    try:
        if re.search("LSH|RaBitQ", kind):  # which decode only signs, however many bits they have
            raise RuntimeError(kind)
        decode(np.zeros(1, np.int64))
    except RuntimeError as error:
        raise ValueError(f"{name}: an {kind} cannot give its vectors back") from error
    return VectorFile(name, _Decoded(n, index.d, decode), lossy=None if isinstance(index, _EXACT) else kind)


def _listed(ivf: Any, name: str) -> VectorFile:
    """Faiss's `reconstruct_n` takes ids for positions, so the lists are read entry by entry."""
    lists = ivf.invlists
    if lists is None:
        raise ValueError(f"{name}: has no inverted lists")
    sizes = [lists.list_size(number) for number in range(ivf.nlist)]
    starts = np.cumsum([0, *sizes])
    if starts[-1] == 0:
        raise NoVectors(f"{name}: holds no vectors")
    ids = np.empty(starts[-1], np.int64)
    for number in np.flatnonzero(sizes).tolist():
        pointer = lists.get_ids(number)
        ids[starts[number] : starts[number + 1]] = faiss.rev_swig_ptr(pointer, sizes[number])
        lists.release_ids(number, pointer)
    order = np.argsort(ids, kind="stable")
    if getattr(ivf, "fine_quantizer", True) is None:  # as Faiss loads a FastScan index, whose decoding then crashes
        ivf.fine_quantizer = getattr(ivf, "pq", None) or getattr(ivf, "aq", None)

    def decode(numbers: Ids) -> Vectors:
        x, entries = np.empty((len(numbers), ivf.d), np.float32), order[numbers]
        homes = np.searchsorted(starts, entries, side="right") - 1
        for row, home, offset in zip(x, homes.tolist(), (entries - starts[homes]).tolist(), strict=True):
            ivf.reconstruct_from_offset(home, offset, faiss.swig_ptr(row))
        return x

    ids = ids[order]
    own_ids = None if np.array_equal(ids, np.arange(len(ids))) else ids
    return replace(_decoding(ivf, name, len(ids), decode), ids=own_ids, centroids=centroids_of(ivf))


def centroids_of(index: Any) -> Vectors | None:
    """Those of an IVF index, unless it keeps them as a product of parts."""
    if not isinstance(index, faiss.IndexIVF) or index.quantizer_trains_alone == "\1":
        return None
    try:
        return np.stack([index.quantizer.reconstruct(number) for number in range(index.nlist)])
    except RuntimeError:
        return None


def _relabelled(file: VectorFile, labels: Ids) -> VectorFile:
    if len(labels) != len(file) or (
        file.ids is not None and not np.array_equal(np.sort(file.ids), np.arange(len(file)))
    ):
        raise ValueError(
            f"{file.name}: its id map is out of step with the index under it, as after remove_ids on an IDMap over an"
            " IVF index; convert that inner index, and map its ids yourself"
        )
    return replace(file, ids=labels if file.ids is None else labels[file.ids])


def _joined(shards: Sequence[VectorFile], successive_ids: bool) -> VectorFile:
    name, sizes = shards[0].name, list(map(len, shards))
    if any(shard.transforms for shard in shards):
        raise ValueError(f"{name}: its shards have transforms of their own; convert each")
    shifts = np.cumsum([0, *sizes[:-1]]) * successive_ids
    ids = [shard.ids_of(np.arange(len(shard))) + shift for shard, shift in zip(shards, shifts, strict=True)]
    rows = Stacked(sizes, shards[0].d, lambda part, numbers: shards[part].unchecked(numbers))
    return VectorFile(name, rows, ids=np.concatenate(ids), lossy=next((s.lossy for s in shards if s.lossy), None))


def transform_bytes(transform: Any) -> bytes:
    writer: Any = faiss.VectorIOWriter()
    faiss.write_VectorTransform(transform, writer)
    return faiss.vector_to_array(writer.data).tobytes()


def copy_transform(transform: Any) -> Any:
    reader: Any = faiss.VectorIOReader()
    faiss.copy_array_to_vector(np.frombuffer(transform_bytes(transform), np.uint8), reader.data)
    return faiss.read_VectorTransform(reader)


def _keeps_distances(transform: Any) -> bool:
    """A rotation or a padding, which is only there for the old codec's sake."""
    if isinstance(transform, faiss.RemapDimensionsTransform):
        taken = faiss.vector_to_array(transform.map)
        return sorted(taken[taken >= 0]) == list(range(transform.d_in))
    if not isinstance(transform, faiss.LinearTransform) or transform.have_bias or transform.d_out < transform.d_in:
        return False
    matrix = faiss.vector_to_array(transform.A).reshape(transform.d_out, transform.d_in)
    return bool(np.allclose(matrix.T @ matrix, np.eye(transform.d_in), atol=1e-3))


def _undone(transform: Any, x: Vectors) -> Vectors:
    if isinstance(transform, faiss.LinearTransform):
        return np.asarray(x @ faiss.vector_to_array(transform.A).reshape(transform.d_out, transform.d_in))
    return np.asarray(transform.reverse_transform(x))


def _untransformed(file: VectorFile, chain: list[Any]) -> VectorFile:
    """Undo the last transforms while they keep distances. The others define the search, and stay in front of it."""
    if not chain or file.transforms or not _keeps_distances(last := chain[-1]):
        return replace(file, transforms=(*chain, *file.transforms))
    rows = _Decoded(len(file), last.d_in, lambda numbers: _undone(last, file.unchecked(numbers)))
    centroids = None if file.centroids is None else _undone(last, file.centroids)
    return _untransformed(replace(file, rows=rows, centroids=centroids), chain[:-1])
