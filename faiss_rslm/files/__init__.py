"""Saving, loading and copying, with Faiss's signatures. An index with no Rslm in it is left to Faiss."""

import io
import os
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm import _stock
from faiss_rslm.container import framing, sources
from faiss_rslm.container.atomic import replacing
from faiss_rslm.container.copying import Copier
from faiss_rslm.container.errors import FormatError, naming
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section
from faiss_rslm.files import nodes, reading
from faiss_rslm.files.options import copy_options
from faiss_rslm.indexes import OURS
from faiss_rslm.wrappers import downcast_index, holds_rslm
from faiss_rslm.wrappers.guards import check_before_adding
from faiss_rslm.wrappers.walking import turns

__all__ = ["FormatError", "clone_index", "deserialize_index", "read_index", "serialize_index", "write_index"]

_PATHS = (str, bytes, os.PathLike)


def _is_for_faiss(index: faiss.Index, io_flags: int) -> bool:
    if not holds_rslm(index):
        return True
    return bool(io_flags & faiss.IO_FLAG_SKIP_STORAGE) and isinstance(downcast_index(index), faiss.IndexHNSW)


@contextmanager
def _writer(index: faiss.Index) -> Iterator[framing.Writer]:
    sections: list[Section] = []
    with turns(index):
        yield framing.Writer(nodes.save(index, sections), sections)


def write_index(index: faiss.Index, target: str | os.PathLike[str] | faiss.IOWriter, io_flags: int = 0) -> None:
    """Save `index` to a path or a `faiss.IOWriter`, which need not seek. Other threads may search it meanwhile;
    their changes wait.

    At a path, an index with Rslm in it replaces the old file atomically, once it is whole and on the disk.
    Where no other file can stand in for the old one, that is written over: docs/format.md lists the cases.
    """
    destination: Any = os.fsdecode(target) if isinstance(target, _PATHS) else target
    if _is_for_faiss(index, io_flags):
        _stock.write_index(index, destination, io_flags)
    elif isinstance(destination, str):
        with ExitStack() as unchanged:
            writer = unchanged.enter_context(_writer(index))
            with naming(destination), replacing(destination) as file:
                writer.write(file.write)
                unchanged.close()  # Writers need not wait for the disk.
    elif isinstance(destination, _stock.untyped.IOWriter):

        def write(piece: sources.Bytes) -> None:
            if len(piece) and destination.write_bytes(bytes(piece)) != len(piece):
                raise RuntimeError(f"write error in {destination.name or type(destination).__name__}")

        with _writer(index) as writer:
            writer.write(write)
    else:
        raise TypeError(f"an index is written to a path or a faiss.IOWriter, not to {type(target).__name__}")


def read_index(source: str | os.PathLike[str] | faiss.IOReader, io_flags: int = 0) -> Any:
    """Load an index, ours or Faiss's, from a path or a `faiss.IOReader`, which need not seek.

    With `faiss.IO_FLAG_MMAP` or `faiss.IO_FLAG_MMAP_IFC`, Rslm codes stay in the file, unread and so unchecked, and
    the index is read-only.

    Raises:
        FormatError: The file is cut off, damaged, or of a newer format. This is a RuntimeError.
    """
    if isinstance(source, _PATHS):
        return equip(reading.read_path(os.fsdecode(source), io_flags))
    if isinstance(source, faiss.IOReader):
        return equip(reading.read_reader(source, io_flags))
    raise TypeError(f"an index is read from a path or a faiss.IOReader, not from {type(source).__name__}")


def serialize_index(index: faiss.Index, io_flags: int = 0) -> NDArray[np.uint8]:
    """Return the bytes that `write_index` would write."""
    if _is_for_faiss(index, io_flags):
        return _stock.serialize_index(index, io_flags)
    buffer = io.BytesIO()
    with _writer(index) as writer:
        writer.write(buffer.write)
    return np.frombuffer(buffer.getbuffer(), np.uint8)


def deserialize_index(data: NDArray[np.uint8] | bytes, io_flags: int = 0) -> Any:
    """Load an index from the bytes of a file. It keeps no reference to them."""
    array = np.frombuffer(data, np.uint8) if isinstance(data, (bytes, bytearray, memoryview)) else np.asarray(data)
    if array.dtype != np.uint8 or array.ndim != 1:
        raise TypeError(f"a serialized index is a 1-D array of uint8, not a {array.ndim}-D array of {array.dtype}")
    array = np.ascontiguousarray(array)
    if not framing.is_ours(array[:4].tobytes()):
        return _stock.deserialize_index(array, io_flags)
    return equip(reading.read_source(sources.from_memory(array.data), io_flags))


def clone_index(index: faiss.Index) -> Any:
    """Return an independent copy in memory, also of a mapped index."""
    if not holds_rslm(index):
        return _stock.clone_index(index)
    sections: list[Section] = []
    with turns(index):
        root = nodes.save(index, sections)
        copy = nodes.load(Fields(root), Copier(sections))
        copy_options(index, copy)
    return equip(copy)


def reduce_index(index: Any) -> tuple[Any, ...]:
    """What `pickle` stores: a call of `faiss_rslm.files.deserialize_index`, which must so keep that name."""
    return deserialize_index, (serialize_index(index).tobytes(),)


def equip(index: Any) -> Any:
    """Return a new index, ready to be pickled and copied without `register` even if it is a wrapper of Faiss's.

    The hooks are on this object alone, and refer to it weakly, so that it is freed as promptly as any other.
    """
    if holds_rslm(index) and not isinstance(index, OURS):
        check_before_adding(index)
        same: Any = weakref.ref(index)
        vars(index)["__reduce_ex__"] = lambda protocol: reduce_index(same())
        vars(index)["__deepcopy__"] = lambda memo: clone_index(same())
    return index


for _kind in OURS:
    _kind.__reduce__ = reduce_index  # type: ignore[method-assign, assignment]
    _kind.__deepcopy__ = lambda index, memo: clone_index(index)  # type: ignore[attr-defined]
