"""What the readers of text share: decoding, the spelling of numbers, and keeping the rows that they parse."""

from __future__ import annotations

import array
import base64
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from faiss_rslm.readers.ids import as_id
from faiss_rslm.readers.limits import LONGEST_LINE, MOST_VALUES, check_declared
from faiss_rslm.readers.rows import Spooled, as_float32
from faiss_rslm.readers.vector_file import NOT_FINITE, SKIP_HINT, NoVectors, Options, VectorFile

# The line on which a row starts, its values (none if the vector is missing), and its id as the file spells it.
Record = tuple[int, Sequence[float], Any]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = re.compile(r"|n/?a|<na>|null|none|\\n|#[a-z/0]+[!?]?", re.IGNORECASE)  # the last are a spreadsheet's errors
_BRACKETED = re.compile(r"(?:array\(|tensor\()?[\[{(]+([^\[\]{}]*?)[\]})]+(?:,\s*\w+=[^()]*\))?", re.DOTALL)
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_BASE64 = re.compile(r"[A-Za-z0-9+/]{11,}={0,2}")
_END_OF_NUMBER = re.compile(r"\d[\s,;|\])\"]")
_BATCH_VALUES = 1 << 16


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 3:
            return encoding
    return "utf-8-sig"


@contextmanager
def opened(path: Path) -> Iterator[IO[str]]:
    """The text of a file that may be gzipped, with any line end as a newline.

    Only numbers are taken from it, and every code page spells them as UTF-8 does. So bytes that are not UTF-8 pass.
    """
    with path.open("rb") as raw:
        stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        try:
            with io.TextIOWrapper(stream, _encoding(stream.peek(512)[:512]), errors="replace") as text:
                yield text
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path}: cut off, or a damaged gzip file") from error


def count_numbers(line: str) -> int:
    """Roughly, quickly, and only to just past the limit."""
    return sum(1 for _ in islice(_END_OF_NUMBER.finditer(line), MOST_VALUES + 1))


def lines(path: Path, stream: IO[str]) -> Iterator[str]:
    """Those of a table. One that is past a limit is refused before it is read whole, or cut into cells."""
    for at, line in enumerate(iter(partial(stream.readline, LONGEST_LINE + 1), ""), start=1):
        if len(line) > MOST_VALUES:
            if len(line) > LONGEST_LINE:
                raise ValueError(f"{path}: line {at} is longer than the limit of {LONGEST_LINE:,} characters")
            if max(map(line.count, ",;|\t")) > MOST_VALUES or count_numbers(line) > MOST_VALUES:
                raise ValueError(f"{path}: line {at} has more values than the limit of {MOST_VALUES:,}")
        yield line


def number(cell: str, decimal_comma: bool = False) -> float | None:
    """The value of a cell: NaN for the usual marks of a missing one, and None for other text."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if decimal_comma and "." in cell:  # which may then mark thousands
        return None
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        return np.nan if _MISSING.fullmatch(cell) else None


def numbers(cells: Sequence[str], decimal_comma: bool = False) -> list[float]:
    """The values of the cells of a vector. Raises a `ValueError` that quotes the first cell without one."""
    if not decimal_comma:
        try:
            return list(map(float, cells))
        except ValueError:
            pass
    values = []
    for cell in cells:
        if (value := number(cell, decimal_comma)) is None:
            raise ValueError(_why_not(cell.strip(), decimal_comma))
        values.append(value)
    return values


def _why_not(cell: str, decimal_comma: bool) -> str:
    if cell == "...":
        return "the vector was printed with '...' for most of its values: save it with tolist()"
    if cell.endswith("]") and number(cell.rstrip("]")) is not None:
        return "the cell has several vectors: give each a row of its own"
    if number(cell, not decimal_comma) is not None:
        return f"{cell!r:.50} has another decimal mark than the file's other numbers"
    return f"{cell!r:.50} is not a number"


def items(cell: str) -> list[str]:
    """The parts of a list as Python, NumPy, PyTorch, JSON or PostgreSQL print it, or without its brackets."""
    cell = cell.strip()
    if "np." in cell:
        cell = _NUMPY_SCALAR.sub(r"\1", cell)
    if cell[:1] + cell[-1:] == "[]":
        cell = cell.strip("[]")
    elif match := _BRACKETED.fullmatch(cell):
        cell = match[1]
    elif _MISSING.fullmatch(cell):
        return []
    elif cell.startswith(("[", "{")):
        raise ValueError("the list is cut off before its closing bracket")
    return cell.rstrip(", ").split(",") if "," in cell else cell.split()


def is_base64(cell: str) -> bool:
    return len(cell) % 4 == 0 and _BASE64.fullmatch(cell) is not None and number(cell) is None


def _from_base64(cell: str) -> Any:
    """Little-endian float32, as embedding services send it; or None."""
    data = base64.b64decode(cell) if is_base64(cell) else b"?"
    return None if len(data) % 4 else np.frombuffer(data, "<f4")


def are_base64_floats(cells: Sequence[str]) -> bool:
    """Hashes, words and numbers of other types decode too, but to float32 of every magnitude."""
    decoded = [_from_base64(cell) for cell in cells]
    if not decoded or any(values is None for values in decoded):
        return False
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.concatenate(decoded))
        sizes = sizes[sizes > 0]
    return len(sizes) > 1 and bool(((sizes > 1e-7) & (sizes < 1e7)).mean() >= 0.93)


def vector(cell: str) -> list[float]:
    """The values in a cell that is a list or base64: none, if it is a mark of a missing one."""
    values = _from_base64(cell.strip())
    return numbers(items(cell)) if values is None else list(values.tolist())


def collect(path: Path, records: Iterable[Record], options: Options) -> VectorFile:
    """Check each row, and keep it in the spool as float32."""
    name, ids, n, d = str(path), array.array("q"), 0, 0

    def checked(batch: list[Record]) -> Any:
        x = as_float32([values or [np.nan] * d for _, values, _ in batch])
        if not options.skip_bad_rows and not (finite := np.isfinite(x).all(axis=1)).all():
            row = int(finite.argmin())
            place = f"row {n - len(batch) + row} (line {batch[row][0]})"
            raise ValueError(f"{name}: {place} lacks a value, or holds {NOT_FINITE}; {SKIP_HINT}")
        return x

    def batches() -> Iterator[Any]:
        nonlocal n, d
        batch: list[Record] = []
        for line, values, given in records:
            if not d:
                check_declared(name, n, d := len(values))
            if len(values) not in (0, d):
                raise ValueError(f"{name}: row {n} (line {line}) has {len(values)} dimensions, not {d}")
            if options.ids is not None:
                ids.append(as_id(name, f"row {n} (line {line})", given))
            batch.append((line, values, None))
            n += 1
            if len(batch) * d >= _BATCH_VALUES:
                yield checked(batch)
                batch = []
        if batch and d:
            yield checked(batch)

    data = options.spool.keep(batches())
    if d == 0:
        raise (ValueError if n else NoVectors)(f"{name}: holds no vectors")
    rows = Spooled(n, d, lambda: data().view(np.float32).reshape(n, d))
    return VectorFile(name, rows, ids=None if options.ids is None else np.frombuffer(ids, np.int64))
