"""What the command line tells a suite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import corpus


@dataclass(frozen=True)
class Options:
    """``sets`` is None for each suite's usual sets. ``docs`` is the folder for plots, or None to write nothing."""

    sets: Sequence[str] | None
    rounds: int
    docs: Path | None

    def corpora(self, usual: Sequence[str] = corpus.MAIN_SETS) -> Iterator[corpus.Corpus]:
        return map(corpus.load, self.sets or usual)
