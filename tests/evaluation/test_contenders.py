"""The peers that ``compare`` builds are set up fairly."""

import faiss
import numpy as np
import pytest

from faiss_rslm.evaluation import contenders


def trained(factory, x):
    index = contenders.create(x.shape[1], factory, faiss.METRIC_L2)
    contenders.train(index, x, lambda nlist: contenders.train_centroids(x, nlist, faiss.METRIC_L2))
    return index


def squared_error(index, x):
    return np.square(index.sa_decode(index.sa_encode(x)) - x).sum(axis=1).mean()


@pytest.mark.parametrize("d", [3, 16, 100, 384, 1536])
def test_default_opq_has_the_bytes_of_the_one_bit_codec(d):
    (opq,) = (factory for factory in contenders.default_factories(d, 4, 2000) if "OPQ" in factory)
    sizes = [contenders.code_bytes(contenders.create(d, f, faiss.METRIC_L2)) for f in (opq, "IVF4,Rslm1G")]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("d", [15, 16, 17])  # Padded, whole and cut.
def test_opq_gains_from_an_uneven_spectrum(d):
    x = np.random.default_rng(0).standard_normal((1500, d), np.float32) * 0.7 ** np.arange(d, dtype=np.float32)
    before = faiss.cvar.distance_compute_blas_threshold
    opq = trained(contenders.opq_factory(d, 2, 4), x[:1000])
    plain = trained("Pad20,IVF2,PQ4np", x[:1000])
    assert squared_error(opq, x[1000:]) < 0.3 * squared_error(plain, x[1000:])
    assert faiss.cvar.distance_compute_blas_threshold == before
