"""The recall target of an index, as Python reads and writes it: see cpp/search/calibration.h and target.h."""

from typing import Any, NamedTuple

import faiss
import numpy as np

from faiss_rslm._arrays import Vectors

#: Of a point. `number` is k, or for a filtered point 10 over the share of the ids that pass.
COLUMNS = ("filtered", "number", "recall", "margin", "k_factor", "walk", "lists")


class Target(NamedTuple):
    """`nprobe`, `probe_margin` and `k_factor` are those under which it governs. A flat index has 1 and infinity."""

    recall: float
    points: Vectors
    usual_distance: float
    nprobe: int
    probe_margin: float
    k_factor: float

    def _curve(self, k: int) -> Vectors:
        """The plain one whose number is nearest to `k`."""
        plain = self.points[self.points[:, 0] == 0]
        return plain[plain[:, 1] == plain[np.abs(np.log(plain[:, 1] / k)).argmin(), 1]]

    def ceiling(self) -> float:
        """The best recall@10 that was measured."""
        return float(self._curve(10)[-1, 2])

    def lists(self) -> float:
        """About how many a query scans, at k=10."""
        return float(np.interp(self.recall, self._curve(10)[:, 2], self._curve(10)[:, 6]))


def target_of(index: Any) -> Target | None:
    """None if the index has no calibration."""
    with index._turn():
        held = index._guarded()
        if not (points := held.calibration()):
            return None
        rows = np.frombuffer(points, "<f4").reshape(-1, len(COLUMNS))
        tuned = held.tuned_nprobe(), held.tuned_margin(), held.tuned_k_factor()
        return Target(index.target_recall, rows, held.usual_distance(), *tuned)


def set_target(index: Any, target: Target | None) -> None:
    """It leaves the index's own `nprobe` and the rest as they are."""
    if target is None:
        index._guarded().calibrate(0, None, 0, 1, 0, 1, 0)
        return
    points = np.ascontiguousarray(target.points, np.float32)
    index._guarded().calibrate(len(points), faiss.swig_ptr(points), *target[2:], target.recall)
