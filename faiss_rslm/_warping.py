"""From a sample of queries to the space in which an index makes its lists and B codes: see cpp/codec/warp.h."""

from typing import Any, NamedTuple

import faiss
import numpy as np
from numpy.typing import ArrayLike

from faiss_rslm._arrays import Vectors, as_rows

FEWEST_QUERIES = 16
_MOST_QUERIES = 8192
_MOST_DIRECTIONS = 64  # Each costs every query two passes over itself.
_QUERIES_A_DIRECTION = 4
_LEAST_STRETCH, _MOST_STRETCH = 1.25, 1024


class Warp(NamedTuple):
    """Orthonormal rows, and how far each is stretched."""

    directions: Vectors
    stretches: Vectors

    def softened(self, power: float) -> "Warp":
        """A blend with the plain space, which is the power 0."""
        return Warp(self.directions, self.stretches ** np.float32(power))


def warp_of(queries: ArrayLike, d: int) -> Warp:
    """The root of the queries' second moment, over that of the directions which the sample cannot tell apart."""
    sample = as_rows(queries, d, "queries")
    if len(bad := np.flatnonzero(~np.isfinite(sample).all(axis=1))):
        raise ValueError(f"row {bad[0]} of the queries is not finite")
    rows = sample[:: 1 + len(sample) // _MOST_QUERIES].astype(np.float64)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = np.unique(rows[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0], axis=0)  # A query's length changes no rank.
    if len(rows) < FEWEST_QUERIES:
        raise ValueError(
            f"shaping an index takes {FEWEST_QUERIES} different queries that are not zero, not {len(rows)}"
        )
    values, vectors = (part[..., ::-1] for part in _eigen(rows))
    rank = min(_MOST_DIRECTIONS, len(rows) // _QUERIES_A_DIRECTION, d // 2)
    floor = max(values[rank:].sum() / (d - rank), values[0] / _MOST_STRETCH**2)
    stretches = np.sqrt(np.maximum(values[:rank], 0) / floor)
    kept = stretches >= _LEAST_STRETCH
    directions = np.linalg.qr(vectors[:, :rank][:, kept])[0].T
    return Warp(np.ascontiguousarray(directions, np.float32), np.minimum(stretches[kept], _MOST_STRETCH).astype("f4"))


def _eigen(rows: Any) -> tuple[Any, Any]:
    """Of `rows.T @ rows`, ascending, from the smaller of the two products. The vectors may be of any length."""
    if len(rows) >= rows.shape[1]:
        return np.linalg.eigh(rows.T @ rows)
    values, mixes = np.linalg.eigh(rows @ rows.T)
    return values, rows.T @ mixes


def apply(index: Any, warp: Warp | None) -> None:
    """Have an empty `IndexIVFRslm` go by distance, in that space."""
    if warp is None or not len(warp.stretches):
        index._set_assignment(True, 0, None, None)
    else:
        index._set_assignment(True, len(warp.stretches), *map(faiss.swig_ptr, warp))


def from_floats(values: Vectors, d: int) -> Warp:
    """The stretches come first."""
    rank = len(values) // (d + 1)
    return Warp(values[rank:].reshape(rank, d), values[:rank])


def held_by(index: Any) -> Warp:
    return from_floats(np.frombuffer(index._warp(), "<f4"), index.d)
