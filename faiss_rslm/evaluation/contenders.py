"""Build indexes from factory strings on shared centroids, so that only their codecs differ."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from faiss_rslm._arrays import Vectors

BITS = (1, 2, 4)
KMEANS_ITERATIONS = 10
_LARGEST_WHOLE_OPQ = 512


def default_nlist(n: int) -> int:
    """A power of two near ``1.5 * sqrt(n)``, but no more lists than ``n`` vectors can train."""
    return int(2 ** max(0, min(round(math.log2(1.5 * math.sqrt(n))), math.floor(math.log2(n / 39)))))


def pq_factory(d: int, nlist: int, bits: int, suffix: str = "x4fsr") -> str:
    """IVF with PQ at ``bits`` a dimension. PQ needs equal sub-vectors, so other ``d`` are padded with zeros."""
    width = (8 if suffix.startswith("x8") else 4) // bits
    parts = math.ceil(d / width)
    pad = f"Pad{parts * width}," if d % width else ""
    return f"{pad}IVF{nlist},PQ{parts}{suffix}"


def opq_factory(d: int, nlist: int, size: int) -> str:
    """OPQ, IVF and 8-bit PQ in ``size`` bytes. A large ``d`` is cut to 4 dimensions a byte, as Faiss advises."""
    width = max(1, round(d / size))
    if d > _LARGEST_WHOLE_OPQ:
        width = min(width, 4)
    return f"OPQ{size}_{size * width},IVF{nlist},PQ{size}np"


def rabitq_factory(nlist: int, bits: int) -> str:
    """IVF with RaBitQ FastScan, which leaves its random rotation to the caller."""
    return f"RR,IVF{nlist},RaBitQfs{bits if bits > 1 else ''}"


def default_factories(d: int, nlist: int, n: int) -> list[str]:
    """Rslm and its rivals at each of ``BITS``, a B code as long as ``Rslm2G``, OPQ as ``Rslm1G``, and two stages."""
    classic_pq = "x8np" if n >= 256 else "x4np"  # A codebook needs as many training vectors as it has entries.
    factories = []
    for bits in BITS:
        factories += [
            f"IVF{nlist},Rslm{bits}G",
            pq_factory(d, nlist, bits, classic_pq),
            pq_factory(d, nlist, bits),
            rabitq_factory(nlist, bits),
        ]
    factories.append(f"IVF{nlist},Rslm{faiss_rslm.RslmCodec(d, 'Rslm2G').code_size}B")
    if n >= max(256, d):
        factories.append(opq_factory(d, nlist, faiss_rslm.RslmCodec(d, "Rslm1G").code_size))
    return [*factories, f"IVF{nlist},SQ4", f"IVF{nlist},Rslm1G+2G", f"{pq_factory(d, nlist, 1)},Refine(SQ8)"]


def create(d: int, factory: str, metric: int) -> Any:
    """Return the empty index, or raise a ``ValueError`` that names the string."""
    try:
        return faiss_rslm.index_factory(d, factory, metric)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"index {factory!r}: {error}") from error


def layers(index: Any) -> Iterator[Any]:
    """Yield ``index`` and each index that it wraps, down to the one that scans."""
    yield index
    if isinstance(index, faiss.IndexRefine):
        yield from layers(faiss_rslm.downcast_index(index.base_index))
    elif isinstance(index, (faiss.IndexPreTransform, faiss.IndexIDMap)):
        yield from layers(faiss_rslm.downcast_index(index.index))


def ivf_of(index: Any) -> Any:
    """The IVF index inside ``index``, or None."""
    return next((layer for layer in layers(index) if isinstance(layer, faiss.IndexIVF)), None)


def is_two_stage(index: Any) -> bool:
    return any(isinstance(layer, faiss.IndexRefine) or "+" in _rslm_codec(layer) for layer in layers(index))


def _rslm_codec(layer: Any) -> str:
    return str(layer.codec) if isinstance(layer, (faiss_rslm.IndexIVFRslm, faiss_rslm.IndexRslm)) else ""


def set_k_factor(index: Any, k_factor: float) -> None:
    """Make every rescoring stage in ``index`` take ``k * k_factor`` candidates."""
    for layer in layers(index):
        if hasattr(layer, "k_factor"):
            layer.k_factor = k_factor


def sample(x: Vectors, count: int) -> Vectors:
    """At most ``count`` rows of ``x``, the same on every call."""
    return x if len(x) <= count else x[np.sort(np.random.default_rng(0).choice(len(x), count, replace=False))]


def train_centroids(x: Vectors, nlist: int, metric: int) -> Vectors:
    """Cluster as a Faiss IVF index does: centroids have unit length under inner product."""
    if nlist > len(x):
        raise ValueError(f"{nlist} lists need at least as many vectors, found {len(x)}")
    spherical = metric == faiss.METRIC_INNER_PRODUCT
    kmeans = faiss.Kmeans(x.shape[1], nlist, niter=KMEANS_ITERATIONS, spherical=spherical, min_points_per_centroid=1)
    kmeans.train(x)
    return np.asarray(kmeans.centroids)


def _transforms(index: Any) -> list[Any]:
    chains = [layer.chain for layer in layers(index) if isinstance(layer, faiss.IndexPreTransform)]
    return [faiss.downcast_VectorTransform(chain.at(i)) for chain in chains for i in range(chain.size())]


def _share_centroids(index: Any, centroids: Callable[[int], Vectors]) -> None:
    """Fill the coarse quantizer, unless it cannot hold given centroids or a transform before it changes distances."""
    ivf = ivf_of(index)
    if ivf is None or not isinstance(faiss.downcast_index(ivf.quantizer), (faiss.IndexFlat, faiss.IndexHNSWFlat)):
        return
    transforms = _transforms(index)
    isometries = (faiss.RandomRotationMatrix, faiss.RemapDimensionsTransform)
    if not all(isinstance(t, isometries) and t.d_out >= t.d_in for t in transforms):
        return
    points = centroids(ivf.nlist)
    for transform in transforms:
        transform.train(np.zeros((1, transform.d_in), np.float32))  # These kinds draw on a seed, not on data.
        points = transform.apply(points)
    ivf.quantizer.add(points)


@contextmanager
def _bulk_assignment() -> Iterator[None]:
    """Faiss takes a sample of short sub-vectors for a small job, and assigns it with a loop eight times slower."""
    settings: Any = faiss.cvar
    before, settings.distance_compute_blas_threshold = settings.distance_compute_blas_threshold, 0
    try:
        yield
    finally:
        settings.distance_compute_blas_threshold = before


@_bulk_assignment()
def train_opq(opq: Any, x: Vectors, iterations: int = KMEANS_ITERATIONS) -> None:
    """Train a ``faiss.OPQMatrix`` from the principal axes of ``x``, dealt to the sub-vectors in rounds.

    Faiss starts from a random rotation, and needs many more iterations for the same error.
    """
    padded = np.pad(x - x.mean(axis=0), ((0, 0), (0, max(0, opq.d_out - opq.d_in))))
    axes = np.linalg.eigh((padded.T @ padded).astype(np.float64))[1].T[::-1]
    rounds = np.arange(opq.d_out).reshape(-1, opq.M)
    rounds[1::2] = rounds[1::2, ::-1]
    faiss.copy_array_to_vector(axes[rounds.T.ravel()].astype(np.float32).ravel(), opq.A)
    pq = faiss.ProductQuantizer(opq.d_out, opq.M, 8)
    pq.cp.min_points_per_centroid = 1
    opq.pq, opq.niter, opq.niter_pq_0 = pq, iterations, KMEANS_ITERATIONS
    try:
        opq.train(x)
    finally:
        opq.pq = None


@_bulk_assignment()
def train(index: Any, x: Vectors, centroids: Callable[[int], Vectors]) -> None:
    """Train ``index`` on ``x``, with ``centroids(nlist)`` as its lists where it can take them."""
    _share_centroids(index, centroids)
    for first in _transforms(index)[:1]:
        if isinstance(first, faiss.OPQMatrix) and not first.is_trained:
            train_opq(first, x)
    for layer in layers(index):
        pq = getattr(layer, "pq", None)
        for owner in (layer, pq):
            if owner is not None and hasattr(owner, "cp"):
                owner.cp.min_points_per_centroid = 1  # Or Faiss warns about every sub-quantizer of a small set.
        if pq is not None and pq.nbits >= 8:
            pq.cp.niter = KMEANS_ITERATIONS  # Faiss's 25 would take most of a comparison, for 1% less squared error.
    index.train(x)  # Also with ready centroids: PQ and SQ learn their codebooks here, and Rslm a scale for each list.


def add(index: Any, x: Vectors) -> None:
    """Add ``x`` under the ids 0, 1, 2, ..."""
    if isinstance(index, faiss.IndexIDMap):
        index.add_with_ids(x, np.arange(len(x)))
    else:
        index.add(x)


def code_bytes(index: Any) -> int | None:
    """Bytes of code a vector over all stages, scales included and ids not; None if the index does not say."""
    *wrappers, scanner = layers(index)
    stores = [scanner, *(layer.refine_index for layer in wrappers if isinstance(layer, faiss.IndexRefine))]
    try:
        return sum(_code_size(store) for store in stores)
    except RuntimeError:
        return None


def _code_size(store: Any) -> int:
    if isinstance(store, faiss.IndexIVF):
        return int(store.code_size)
    return int((store.storage if isinstance(store, faiss.IndexHNSW) else store).sa_code_size())
