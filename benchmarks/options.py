"""What the command line tells a suite."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.corpus import Corpus


@dataclass(frozen=True)
class Options:
    rounds: int
    rows: int | None = None  #: the most vectors to take of a set
    without: Sequence[str] = ()  #: peers to leave out

    def corpus(self, name: str, limit: int | None = None, nlist: int | None = None) -> Corpus:
        return Corpus(name, min(filter(None, (limit, self.rows)), default=None), nlist)
