"""Vectors to index, queries, and their exact nearest neighbours."""

from __future__ import annotations

import importlib.util
import os
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._metrics import METRICS
from faiss_rslm.auto.request import are_unit_vectors
from faiss_rslm.neighbors.nearest import exact_costs, nearest_rows
from faiss_rslm.vector_files import VectorFile

TRUE_NEIGHBORS = 20
SYNTHETIC = "Faiss's synthetic vectors"
INSTALL_DEMO = "pip install 'faiss-rslm[demo]'"


@dataclass(frozen=True, eq=False)
class Dataset:
    """``truth[i]`` holds the rows of ``base`` nearest to ``queries[i]`` under the Faiss ``metric``, nearest first."""

    name: str
    base: Vectors
    queries: Vectors
    metric: int
    truth: Ids

    @property
    def n(self) -> int:
        return len(self.base)

    @property
    def d(self) -> int:
        return int(self.base.shape[1])

    def costs(self, ids: Ids) -> Vectors:
        """``exact_costs`` of the rows ``ids[i]`` for each query ``i``."""
        return exact_costs(self.base, self.queries, ids, self.metric)


def rank(base: Vectors, queries: Vectors, ids: Ids, metric: int) -> Ids:
    """Sort each query's candidates ``ids[i]``, nearest first."""
    return np.take_along_axis(ids, np.argsort(exact_costs(base, queries, ids, metric), axis=1, kind="stable"), axis=1)


def ground_truth(base: Vectors, queries: Vectors, metric: int, k: int = TRUE_NEIGHBORS) -> Ids:
    """Return the ``k`` nearest rows of ``base`` for each query."""
    return nearest_rows(base, queries, metric, k)


def hold_out(x: Vectors, count: int, seed: int = 0) -> tuple[Vectors, Vectors]:
    """Split ``x`` into base vectors and ``count`` random queries."""
    picked = np.random.default_rng(seed).choice(len(x), count, replace=False)
    return np.delete(x, picked, axis=0), x[picked]


def _wordllama_file() -> Path | None:
    spec = importlib.util.find_spec("wordllama")  # Importing it would load a tokenizer stack that we do not need.
    path = Path(spec.origin).parent / "weights" / "l2_supercat_256.safetensors" if spec and spec.origin else None
    return path if path and path.is_file() and importlib.util.find_spec("safetensors") else None


def wordllama_table() -> VectorFile:
    """The 32,000 x 256 token embeddings inside the installed ``wordllama`` package, to be compared by cosine."""
    path = _wordllama_file()
    if path is None:
        raise ValueError(f"WordLlama's embeddings come with the demo extra: run `{INSTALL_DEMO}`")
    from safetensors.numpy import load_file  # Only the demo extra has it.

    (table,) = load_file(path).values()
    return VectorFile("WordLlama token embeddings", table, metric="cosine")


def demo_vectors() -> VectorFile:
    """``wordllama_table()`` or, without the demo extra, generated vectors of the same shape, named ``SYNTHETIC``."""
    if _wordllama_file():
        return wordllama_table()
    # The module asks for the user's name as it loads, and a container's user may have none.
    with mock.patch.dict(os.environ, LOGNAME=os.environ.get("LOGNAME") or "nobody"):
        from faiss.contrib.datasets import SyntheticDataset
    return VectorFile(SYNTHETIC, SyntheticDataset(256, 0, 32_000, 0).get_database(), metric="cosine")


def _stored_truth(file: VectorFile, nq: int, k: int) -> Ids | None:
    if file.neighbors is None or file.neighbors.shape[1] < k:
        return None
    truth = np.asarray(file.neighbors[:nq, :k], dtype=np.int64)
    if truth.min() < 0 or truth.max() >= len(file):
        raise ValueError(f"{file.name}: 'neighbors' holds ids outside the {len(file)} rows of 'train'")
    return truth


def load(
    file: VectorFile,
    queries: VectorFile | None = None,
    *,
    metric: str | None = None,
    nq: int = 500,
    limit: int | None = None,
    k: int = TRUE_NEIGHBORS,
) -> Dataset:
    """Read ``file`` into memory, and supply the queries and ground truth that it lacks.

    Args:
        file: The vectors to index.
        queries: By default the file's own, or else up to a tenth of its rows, which are then left out of the base.
        metric: A key of ``METRICS``. By default the file's own, or else "ip" for unit vectors and "l2" for others.
        nq: The most queries to use.
        limit: Use only this many leading rows of ``file``.
        k: The true neighbours to find for each query.
    """
    truth_applies = queries is None and metric in (None, file.metric) and (limit is None or limit >= len(file))
    metric = metric or file.metric
    queries = file.queries if queries is None else queries
    if queries is not None:
        file.check_queries(queries)

    base = replace(file, metric=metric).read(0, limit)
    if queries is None:
        base, xq = hold_out(base, min(nq, max(1, len(base) // 10)))
    else:
        xq = replace(file, metric=metric).as_rows(replace(queries, metric=None).read(0, nq))
    if len(base) < k:
        raise ValueError(f"{file.name}: recall needs {k} vectors besides the queries, found {len(base)}")

    faiss_metric = METRICS[metric or ("ip" if are_unit_vectors(base) else "l2")]
    truth = _stored_truth(file, nq, k) if truth_applies else None
    if truth is None:
        truth = ground_truth(base, xq, faiss_metric, k)
    return Dataset(Path(file.name).name, base, xq, faiss_metric, truth)
