"""The arguments that the subcommands share, and their checks."""

from __future__ import annotations

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from faiss_rslm._escaping import printable, quoted
from faiss_rslm.auto.request import lossy_note
from faiss_rslm.readers.formats import READERS, suffix
from faiss_rslm.vector_files import VectorFile, open_vectors

DATA_HELP = f"a file ({', '.join(READERS)}), an index file, or shards: a folder, a glob or several files"


def positive_int(text: str) -> int:
    """An argparse type for counts."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive integer, not {text!r}")
    return int(text)


def share(text: str) -> float:
    """An argparse type for a recall: 0.95 or 95%."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(%?)", text.strip())
    if not match or not 0 < (value := float(match[1]) / (100 if match[2] else 1)) <= 1:
        raise argparse.ArgumentTypeError(f"expected a share up to 1, as in 0.95 or 95%, not {text!r}")
    return value


def byte_count(text: str) -> int:
    """An argparse type for memory: 2GB is 2 * 1000 ** 3 bytes, and 2GiB is 2 * 1024 ** 3."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", text.strip().lower())
    size = match and float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if not size or not 1 <= size < 2**63:
        raise argparse.ArgumentTypeError(f"expected a size, as in 500MB or 2GB, not {text!r}")
    return int(size)


def add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading DATA").add_argument
    add("--column", metavar="NAME", help="the array or column with the vectors, or FIRST:LAST of many columns")
    add("--ids", metavar="NAME", help="a column, or a file of integers, with the ids (default: row numbers)")
    add("--skip-bad-rows", action="store_true", help="drop and count rows that are missing or not finite")


def open_data(paths: Sequence[str | Path], args: argparse.Namespace) -> VectorFile:
    """Open DATA, and say what the user should know of it."""
    file = open_vectors(paths, column=args.column, ids=args.ids, skip_bad_rows=args.skip_bad_rows)
    if file.lossy:
        note(lossy_note(file))
    return file


def what_was_read(file: VectorFile, ids: str | None) -> str:
    """One line by which the user can tell whether `file` is what they meant. `ids` is the option of that name."""
    has_id_file = ids is not None and os.path.isfile(ids)
    source = f"{file.name} ({count:,} files)" if (count := len(file.paths) - has_id_file) > 1 else file.name
    column = "" if file.column is None else f", column {quoted(file.column)}"
    if ids is not None:
        origin = f"ids from the {'file' if has_id_file else 'column'} {quoted(ids)}"
    else:
        is_index = any(suffix(path) not in READERS for path in file.paths)
        origin = "ids from the index" if is_index else "ids are row numbers"
    skipped = f"skipped {file.skipped:,} bad row{'s' * (file.skipped > 1)}" if file.skipped else "no rows skipped"
    return printable(f"read {source}{column}: {len(file):,} rows, d={file.d}; {origin}; {skipped}")


def note(text: object) -> None:
    print(f"faiss-rslm: note: {printable(text)}", file=sys.stderr)


def check_writable(path: Path) -> None:
    """Raise ``ValueError`` now if writing ``path`` would fail after the long work. Changes no file."""
    try:
        with path.open("ab") if path.exists() else tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error
