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


@pytest.fixture
def small_exams(tmp_path, monkeypatch):
    """Lists from 1,000 vectors on, few queries to tune by, and a scratch folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("faiss_rslm.auto.designs._MOST_WITHOUT_LISTS", 1000)
    monkeypatch.setattr("faiss_rslm.tuning.sampling._MOST_QUERIES", 300)
    monkeypatch.setattr("faiss_rslm.tuning.tuner._ROUGH_QUERIES", 150)
    monkeypatch.setattr("faiss_rslm.auto.trials._PAIRS", 5000)
