"""A text file of ids."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm.readers import cells, text
from faiss_rslm.readers.ids import as_id

_PIECE = 1 << 16  # characters; all the ids may be on one line
_WORD = re.compile(r'[^\s,;"\[\]]+')


def _words(path: Path, stream: IO[str]) -> Iterator[tuple[int, list[str]]]:
    """The number of each line and its words. A long line comes in pieces."""
    line, rest = 1, ""
    for piece in iter(partial(stream.readline, _PIECE), ""):
        words = _WORD.findall(rest + piece)
        rest = words.pop() if len(piece) == _PIECE and _WORD.match(piece[-1]) else ""
        if len(rest) >= _PIECE:
            raise ValueError(f"{path}: line {line} has a word of over {_PIECE:,} characters, which is no id")
        yield line, words
        line += piece.endswith("\n")
    yield line, [rest] if rest else []


def read_integers(path: Path) -> Ids:
    """A line each or with separators between them, perhaps below a title."""

    def integers(stream: IO[str]) -> Iterator[int]:
        is_title = True
        for line, words in _words(path, stream):
            is_title = is_title and not any(map(cells.is_number, words))
            if not is_title:
                yield from (as_id(str(path), f"line {line}", word) for word in words)

    with text.opened(path) as stream:
        return np.fromiter(integers(stream), np.int64)
