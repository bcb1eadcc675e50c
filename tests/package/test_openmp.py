"""Our loops run on Faiss's OpenMP runtime, whichever other runtime comes into the process, and whenever."""

import subprocess
import sys

import pytest

# How to bring in each other runtime, and how to use it afterwards.
NEIGHBOURS = {
    "libgomp": (
        "import ctypes; gomp = ctypes.CDLL('libgomp.so.1', ctypes.RTLD_GLOBAL)",
        "assert gomp.omp_get_num_procs()",
    ),
    "sklearn": ("import sklearn.cluster", "assert len(set(sklearn.cluster.KMeans(4, n_init=1).fit_predict(x))) == 4"),
    "torch": ("import torch", "assert torch.ones(1 << 20).sum() == 1 << 20"),
}

SCRIPT = """
import os
import numpy as np
from faiss_rslm._loader import native

x = np.random.default_rng(0).standard_normal((20_000, 32), dtype=np.float32)
thread_count = lambda: len(os.listdir("/proc/self/task"))

def search(threads):
    faiss.omp_set_num_threads(threads)
    assert native.max_threads() == threads
    index = faiss_rslm.IndexRslm(32, "Rslm4")
    index.add(x)
    return index.search(x[:100], 1)[1]

before = thread_count()
assert (search(1).ravel() == np.arange(100)).all()
assert thread_count() == before
assert (search(5).ravel() == np.arange(100)).all()
assert thread_count() == before + 4
faiss.normalize_L2(x)  # A parallel loop of Faiss's own: it finds the same threads waiting.
assert thread_count() == before + 4
"""


@pytest.mark.parametrize(
    "position", [0, pytest.param(1, marks=pytest.mark.unsanitized), 2], ids=["first", "between", "last"]
)
@pytest.mark.parametrize("neighbour", ["libgomp", "sklearn", pytest.param("torch", marks=pytest.mark.torch)])
def test_faiss_governs_our_threads(neighbour, position, tmp_path):
    load, use = NEIGHBOURS[neighbour]
    imports = ["import faiss", "import faiss_rslm"]
    imports.insert(position, load)
    code = "\n".join([*imports, SCRIPT, use])
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
