"""Random vectors, for the microbenchmarks whose speed does not depend on the data."""

from __future__ import annotations

import numpy as np

from faiss_rslm.vector_files import Vectors, normalized


def unit_vectors(n: int, d: int, seed: int = 0) -> Vectors:
    return normalized(np.random.default_rng(seed).standard_normal((n, d), dtype=np.float32))
