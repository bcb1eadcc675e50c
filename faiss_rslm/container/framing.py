"""The framing of a file: a preamble, a JSON header and checksummed sections. docs/format.md is the specification."""

import json
import struct
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import faiss

from faiss_rslm import _stock
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section, Write
from faiss_rslm.container.sources import PIECE, Bytes, Source, from_pieces

MAGIC = b"RSLM\r\n\x1a\n"
VERSION = 1

_PREAMBLE = struct.Struct("<8sII")  # the magic, the version and the header's length; their checksum follows
_CHECKSUM = struct.Struct("<I")
_ALIGNMENT = 64
_LONGEST_HEADER = 1 << 20


def _padding(end: int) -> int:
    """The zeros between a payload that ends at `end` and its checksum, after which the next payload is aligned."""
    return -(end + _CHECKSUM.size) % _ALIGNMENT


def _after(start: int, length: int) -> int:
    return start + length + _padding(start + length) + _CHECKSUM.size


def is_ours(head: bytes) -> bool:
    """Whether a file that starts with these four bytes is for this reader. Faiss has no index type of that name."""
    return head == MAGIC[:4]


class Writer:
    """Settles the header before a byte is written."""

    def __init__(self, root: dict[str, Any], sections: Sequence[Section]) -> None:
        self._sections = sections
        self._lengths = [section.length for section in sections]
        self._header = json.dumps({"index": root, "sections": self._lengths}, separators=(",", ":")).encode()

    def write(self, write: Write) -> None:
        position = checksum = 0

        def put(piece: Bytes) -> None:
            nonlocal position, checksum
            write(piece)
            position += len(piece)
            checksum = zlib.crc32(piece, checksum)

        def seal(padding: int) -> None:
            nonlocal checksum
            put(bytes(padding))
            put(_CHECKSUM.pack(checksum))
            checksum = 0

        put(_PREAMBLE.pack(MAGIC, VERSION, len(self._header)))
        seal(0)
        put(self._header)
        seal(_padding(position))
        for section, length in zip(self._sections, self._lengths, strict=True):
            end = position + length
            section.emit(put)
            if position != end:
                raise RuntimeError("the index changed while it was being written")
            seal(_padding(position))


class Reader:
    """Checks the preamble and the header, and then hands out the sections, as `Sections` describes."""

    def __init__(self, source: Source, mapped: bool = False) -> None:
        self._source = source
        self.mapped = mapped
        self.complete = source.size is not None
        header = self._read_header()
        self.root = header.object("index")
        self._lengths = deque(header.integers("sections"))
        self.size = source.position + sum(_after(0, length) for length in self._lengths)
        if source.size is not None and source.size < self.size:
            raise FormatError(f"the file is cut off: it has {source.size} of its {self.size} bytes")

    def _read_header(self) -> Fields:
        preamble = self._source.read(_PREAMBLE.size)
        magic, self.version, length = _PREAMBLE.unpack(preamble)
        if magic != MAGIC:
            raise FormatError("not an Rslm index file, or one that was copied as text")
        if self._source.read(_CHECKSUM.size) != _CHECKSUM.pack(zlib.crc32(preamble)) or self.version == 0:
            raise FormatError("the file is damaged: its preamble fails the checksum")
        if self.version > VERSION:
            raise FormatError(
                f"the file has format version {self.version}, newer than the {VERSION} that this release reads: "
                "upgrade faiss_rslm"
            )
        if length > _LONGEST_HEADER:
            raise FormatError(f"a header can have {_LONGEST_HEADER} bytes, not {length}")
        with self._checked(length, "header") as source:
            text = source.read(length)
        try:
            return Fields(json.loads(text.decode()))
        except (ValueError, RecursionError):
            raise FormatError("the header is not a JSON object") from None

    @contextmanager
    def _checked(self, length: int, name: str) -> Iterator[Source]:
        end = self._source.position + length
        checksum = 0

        def fetch(count: int) -> bytes:
            nonlocal checksum
            piece = self._source.read(min(count, end - self._source.position))
            checksum = zlib.crc32(piece, checksum)
            return piece

        yield Source(fetch)
        while fetch(PIECE):
            pass
        checksum = zlib.crc32(self._source.read(_padding(end)), checksum)
        if self._source.read(_CHECKSUM.size) != _CHECKSUM.pack(checksum):
            raise FormatError(f"the file is damaged: wrong checksum of the {name}, in bytes {end - length} to {end}")

    def _next_length(self, expected: int | None, name: str) -> int:
        if not self._lengths:
            raise FormatError(f"the file's counts disagree: it has no section for the {name}")
        length = self._lengths.popleft()
        if expected is not None and length != expected:
            raise FormatError(f"the file's counts disagree: the {name} need {expected} bytes, and have {length}")
        return length

    @contextmanager
    def stream(self, length: int, name: str) -> Iterator[Source]:
        with self._checked(self._next_length(length, name), name) as source:
            yield source

    def place(self, length: int, name: str) -> tuple[int, int]:
        source = self._source
        assert source.descriptor is not None
        offset = source.start + source.position
        source.position = _after(source.position, self._next_length(length, name))
        return source.descriptor, offset

    def faiss_part(self, load: Callable[[Any], Any], name: str) -> Any:
        # Faiss allocates what its counts say, so it gets no byte before all have passed the checksum.
        length = self._next_length(None, name)
        start = self._source.position
        held: deque[bytes] = deque()
        with self._checked(length, name) as source:
            while not self.complete and (piece := source.read_some(PIECE)):
                held.append(piece)
        if self.complete:
            self._source.position = start
            with self._checked(length, name) as source:
                return _load(load, source, length, name)
        return _load(load, from_pieces(held.popleft() for _ in range(len(held))), length, name)

    def verify_rest(self) -> None:
        """Check the checksums of all sections not yet handed out."""
        while self._lengths:
            with self._checked(self._lengths.popleft(), "section"):
                pass

    def finish(self) -> None:
        if self._lengths:
            raise FormatError("the file's counts disagree: it has sections that its header does not explain")


def _load(load: Callable[[Any], Any], source: Source, length: int, name: str) -> Any:
    try:
        part = load(_stock.untyped.PyCallbackIOReader(source.read_some, PIECE))
    except RuntimeError as error:
        raise FormatError(f"Faiss {faiss.__version__} cannot read the {name}: {error}") from None
    if part is None or source.position != length:
        raise FormatError(f"the file's counts disagree: the {name} does not fill its section")
    return part
