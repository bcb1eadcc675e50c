"""Finds out whose format a path or a reader holds, and reads it."""

import os
import stat
from collections.abc import Callable
from typing import Any

import faiss

from faiss_rslm import _stock
from faiss_rslm._loader import native
from faiss_rslm.container import framing, sources
from faiss_rslm.container.errors import FormatError, naming
from faiss_rslm.files import nodes
from faiss_rslm.wrappers.guards import refuse_changes

_HEAD = 4


def read_source(source: sources.Source, io_flags: int) -> Any:
    """Read a file of our format."""
    must_map = io_flags & faiss.IO_FLAG_MMAP == faiss.IO_FLAG_MMAP
    can_map = source.descriptor is not None and source.start % 8 == 0
    if must_map and not can_map:
        raise RuntimeError("IO_FLAG_MMAP needs a regular file, in which the index starts at a multiple of 8 bytes")
    reader = framing.Reader(source, mapped=can_map and (must_map or bool(io_flags & faiss.IO_FLAG_MMAP_IFC)))
    try:
        index = nodes.load(reader.root, reader)
    except RuntimeError as error:
        if type(error) is not RuntimeError:
            raise
        raise FormatError(f"the file describes an index that cannot be built: {error}") from None
    reader.finish()
    if reader.mapped:
        refuse_changes(index)
    return index


def _read_stream(fetch: Callable[[int], sources.Bytes], io_flags: int) -> Any:
    head = sources.Source(fetch).read_some(_HEAD)
    source = sources.resumed(head, fetch)
    if framing.is_ours(head):
        return read_source(source, io_flags)
    return _stock.read_index(_stock.untyped.PyCallbackIOReader(source.read_some, sources.PIECE), io_flags)


def read_path(path: str, io_flags: int) -> Any:
    with naming(path), open(path, "rb", buffering=0) as file:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            return _read_stream(file.read, io_flags)
        if framing.is_ours(file.read(_HEAD)):
            return read_source(sources.from_file(file.fileno()), io_flags)
    return _stock.read_index(path, io_flags)


def verify_path(path: os.PathLike[str]) -> framing.Reader:
    """Check every checksum of a file of our format. The reader that is returned has its `version` and `size`."""
    with naming(os.fspath(path)), open(path, "rb") as file:
        if not framing.is_ours(file.read(_HEAD)):
            raise FormatError("not an Rslm index file")
        reader = framing.Reader(sources.from_file(file.fileno()))
        reader.verify_rest()
    return reader


def read_reader(reader: Any, io_flags: int) -> Any:
    """Faiss looks at the type of a reader, so wherever we can peek, it gets the very one that we were given."""
    if isinstance(reader, _stock.untyped.FileIOReader) and (start := native.tell(reader.f)) >= 0:
        source = sources.from_file(reader.filedescriptor(), start)
        if not framing.is_ours(source.read_some(_HEAD)):
            return _stock.read_index(reader, io_flags)
        source.position = 0
        index = read_source(source, io_flags)
        native.seek(reader.f, start + source.position)
        return index
    for kind, position in ((_stock.untyped.VectorIOReader, "rp"), (_stock.untyped.ZeroCopyIOReader, "rp_")):
        if isinstance(reader, kind):
            start = getattr(reader, position)
            head = reader.read_bytes(_HEAD)
            setattr(reader, position, start)
            if not framing.is_ours(head):
                return _stock.read_index(reader, io_flags)
    return _read_stream(lambda count: _stock.untyped.IOReader.read_bytes(reader, count), io_flags)
