"""What tuning returns, or raises."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

SHORT_OF_THE_BEST = 0.01  # where a recall is out of reach and may give way, as the last of it is dear


class OutOfReach(ValueError):
    """No search options give the recall. `best` is the most that any gave."""

    def __init__(self, message: str, best: float = 0) -> None:
        super().__init__(message)
        self.best = best

    @classmethod
    def of_codes(cls, k: int, recall: float, best: float) -> OutOfReach:
        cause = "needs a longer code" if best > 0.02 else "may not hold these vectors under these ids"
        return cls(f"recall@{k} of {recall:.1%} is out of reach: the index gives {best:.1%} at most, and {cause}", best)


@dataclass(frozen=True)
class SearchOptions(Mapping[str, float]):
    """What `tune` has set: a mapping from the attributes' names, and attributes that are None if the index lacks them.

    Attributes:
        recall: Recall@k, as measured.
        queries_per_second: In one batch, on all of Faiss's threads. It has no part in the choice.
    """

    recall: float
    k: int
    queries_per_second: float = field(compare=False)
    nprobe: int | None = None
    probe_margin: float | None = None
    k_factor: float | None = None
    efSearch: int | None = None

    def __iter__(self) -> Iterator[str]:
        return (name for name in ("nprobe", "probe_margin", "k_factor", "efSearch") if getattr(self, name) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> Any:
        if name not in iter(self):
            raise KeyError(name)
        return getattr(self, name)
