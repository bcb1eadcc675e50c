"""What the user asks of an index, checked, and the metric where they name none."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import faiss
import numpy as np

from faiss_rslm._arrays import Vectors
from faiss_rslm._metrics import METRICS, NAMES
from faiss_rslm.tuning.truth import check_goal
from faiss_rslm.vector_files import VectorFile

DEFAULT_RECALL = 0.95
_ROWS_TO_TELL_THE_METRIC = 4096


@dataclass(frozen=True)
class Request:
    """The arguments of `auto_index` that say how good and how small the index must be."""

    recall: float = DEFAULT_RECALL
    k: int = 10
    max_bytes: float | None = None
    queries: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_goal(self.recall, self.k)
        if self.max_bytes is not None and not 0 < self.max_bytes <= math.inf:
            raise ValueError(f"max_bytes must be above 0, not {self.max_bytes}")


def are_unit_vectors(x: Vectors) -> bool:
    """Zero rows, which models give to empty texts, do not count against it."""
    squares = np.einsum("ij,ij->i", x, x, dtype=np.float64)
    return bool(squares.any() and np.allclose(squares[squares > 0], 1, atol=0.01))


def default_metric(file: VectorFile) -> str:
    """The file's own; or else "ip" for unit vectors, which it ranks as cosine does, and "l2" for others."""
    return file.metric or ("ip" if are_unit_vectors(file.sample(_ROWS_TO_TELL_THE_METRIC)) else "l2")


def under_metric(file: VectorFile, metric: str | int | None) -> VectorFile:
    """`file` with the metric that is asked for, or else its default."""
    name = metric.lower() if isinstance(metric, str) else default_metric(file) if metric is None else NAMES.get(metric)
    if name not in METRICS:
        raise ValueError(f"metric must be one of {', '.join(METRICS)}, or Faiss's number for l2 or ip; not {metric!r}")
    fit = file.metric is None or METRICS[file.metric] == METRICS[name]
    return replace(file, metric=name, centroids=file.centroids if fit else None)


def faiss_metric(file: VectorFile) -> int:
    return METRICS[file.metric or "l2"]


def front_of(file: VectorFile) -> tuple[Any, ...]:
    """The transforms that later queries and additions must go through, as the rows of `file` have."""
    if file.metric != "cosine" or (file.transforms and getattr(file.transforms[-1], "norm", None) == 2):
        return file.transforms
    return (*file.transforms, faiss.NormalizationTransform(file.d))


def lossy_note(file: VectorFile) -> str:
    return (
        f"{file.name} is an {file.lossy}, which keeps only approximations of its vectors. The new codes add their error"
        " to that, and recall is measured against the approximations. Use the original vectors if you have them."
    )
