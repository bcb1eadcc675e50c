"""Every SIMD level that this CPU has gives the same codes, and meets the search contract."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import faiss_rslm

HERE = Path(__file__).parent
OTHER_LEVELS = [level for level in ("scalar", "avx2", "avx512", "neon") if level != faiss_rslm.simd_level()]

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
print(digest.hexdigest())
"""


def run(level, *arguments):
    environment = os.environ | {"FAISS_RSLM_SIMD": level}
    return subprocess.run(
        [sys.executable, *arguments], cwd=HERE, env=environment, capture_output=True, text=True, check=False
    )


@pytest.fixture(params=OTHER_LEVELS)
def level(request):
    result = run(request.param, "-c", "import faiss_rslm; print(faiss_rslm.simd_level())")
    if "not a level that this CPU has" in result.stderr:
        pytest.skip(f"this CPU lacks {request.param}")
    assert result.stdout.strip() == request.param, result.stderr
    return request.param


def test_codes_have_the_same_bytes(level):
    ours, theirs = (run(name, "-c", CODE_DIGEST) for name in (faiss_rslm.simd_level(), level))
    assert ours.returncode == 0, ours.stderr
    assert ours.stdout == theirs.stdout


def test_search_contract(level):
    result = run(level, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "test_search_contract.py")
    assert result.returncode == 0, result.stdout


def test_an_unknown_level_is_refused():
    result = run("mmx", "-c", "import faiss_rslm")
    assert "ImportError: FAISS_RSLM_SIMD=mmx" in result.stderr
    assert "scalar" in result.stderr
