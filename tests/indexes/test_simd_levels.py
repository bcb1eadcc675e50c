"""Every SIMD level that this CPU has gives the same codes, and meets the search contract."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from features import IP, L2, QUERIES, calibrate, filled
from numpy.testing import assert_array_equal
from samples import assert_same

import faiss_rslm

TESTS = Path(__file__).parents[1]
IN_USE = faiss_rslm._loader.native.kernels_name()
OTHER_LEVELS = [level for level in ("scalar", "avx2", "avx512bw", "avx512", "neon") if level != IN_USE]
PRINT_NAMES = "import faiss_rslm as r; print(r.simd_level(), r._loader.native.kernels_name())"

CODE_DIGEST = """
import hashlib, faiss, faiss_rslm, numpy as np
from reference import TOKENS
digest = hashlib.sha256()
for d in (1, 2, 7, 31, 64, 100, 129, 257, 2049):
    x = np.random.default_rng(d).standard_normal((200, d), np.float32) + 1
    for token in [t for t in TOKENS + ["Rslm1G+2G"] if d >= 64 or "Lite" not in t]:
        for metric in (faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT):
            quantizer = faiss.IndexFlat(d, metric)
            quantizer.add(x[:50])
            index = faiss_rslm.IndexIVFRslm(quantizer, d, 50, token, metric)
            codes = index.sa_encode(x)
            digest.update(codes.tobytes() + index.sa_decode(codes).tobytes())
for name in ("b_ivf", "b_flat", "linked", "shaped"):  # training is not exact, so it comes from a file
    index = faiss_rslm.read_index(f"frozen/{name}.index")
    codes = index.sa_encode(np.random.default_rng(0).standard_normal((200, index.d), np.float32) + 1)
    digest.update(codes.tobytes() + index.sa_decode(codes).tobytes())
print(digest.hexdigest())
"""


SEARCH_FILES = """
import sys, numpy as np, faiss_rslm
from features import QUERIES
for path in sys.argv[1:]:
    index = faiss_rslm.read_index(path)
    distances, labels = index.search(QUERIES, 10)
    np.savez(path, distances=distances, labels=labels, codes=index.sa_encode(QUERIES), decoded=index.reconstruct_n())
"""


def run(level, *arguments):
    environment = os.environ | {"FAISS_RSLM_SIMD": level}
    return subprocess.run(
        [sys.executable, *arguments], cwd=TESTS, env=environment, capture_output=True, text=True, check=False
    )


@pytest.fixture(params=OTHER_LEVELS)
def level(request):
    result = run(request.param, "-c", PRINT_NAMES)
    names = result.stdout.split()
    if "not a level that this CPU has" in result.stderr or (request.param, names[1:]) == ("avx512", ["avx512bw"]):
        pytest.skip(f"this CPU lacks {request.param}")
    assert names == [request.param.removesuffix("bw"), request.param], result.stderr
    return request.param


def test_codes_have_the_same_bytes(level):
    ours, theirs = (run(name, "-c", CODE_DIGEST) for name in (IN_USE, level))
    assert ours.returncode == 0, ours.stderr
    assert ours.stdout == theirs.stdout


def test_search_contract(level):
    result = run(level, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "indexes/test_search_contract.py")
    assert result.returncode == 0, result.stdout


def test_links_r_codes_and_a_target_give_the_same_results(level, tmp_path):
    indexes = {}
    for number, kind in enumerate([("IVF48,Rslm12B+R8_spill_links8", IP, True), ("IVF48,Rslm12B+R10_links8", L2)]):
        indexes[f"{tmp_path}/{number}-plain"], indexes[f"{tmp_path}/{number}-target"] = (
            filled(*kind),
            calibrate(filled(*kind)),
        )
    for path, index in indexes.items():
        faiss_rslm.write_index(index, path)
    result = run(level, "-c", SEARCH_FILES, *indexes)
    assert result.returncode == 0, result.stderr
    for path, index in indexes.items():
        theirs = np.load(f"{path}.npz")
        assert_same((theirs["distances"], theirs["labels"]), index.search(QUERIES, 10))
        assert_array_equal(theirs["codes"], index.sa_encode(QUERIES))
        assert_array_equal(theirs["decoded"], index.reconstruct_n())


def test_the_reported_level_can_be_forced():
    level = faiss_rslm.simd_level()
    assert level in ("scalar", "avx2", "avx512", "neon")
    assert run(level, "-c", PRINT_NAMES).stdout.split()[0] == level


def test_an_unknown_level_is_refused():
    result = run("mmx", "-c", "import faiss_rslm")
    assert "ImportError: FAISS_RSLM_SIMD=mmx" in result.stderr
    assert "scalar" in result.stderr
