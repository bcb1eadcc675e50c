import os

# Read when Faiss loads. Threads that spin between the tests' many tiny calls starve one another on a busy machine.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import faiss
import pytest

import faiss_rslm


@pytest.fixture(params=[faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2], ids=["ip", "l2"])
def metric(request):
    return request.param


@pytest.fixture
def registered():
    faiss_rslm.register()
    yield
    faiss_rslm.unregister()


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
