"""What the command line tells a suite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from benchmarks import corpus


@dataclass(frozen=True)
class Options:
    """``sets`` is None for each suite's usual sets. With ``keep``, Rslm's swept indexes are cached like the peers'."""

    sets: Sequence[str] | None
    rounds: int
    keep: bool = False
    without: Sequence[str] = ()  #: peers to leave out at equal recall

    def corpora(self, usual: Sequence[str] = corpus.MAIN_SETS) -> Iterator[corpus.Corpus]:
        return map(corpus.load, self.sets or usual)
