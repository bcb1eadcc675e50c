"""Measure rates on one core, work out a billion-vector index from them, and rewrite that part of docs/scaling.md.

    python -m tools.sizing

Lists are as many, or as long, as they would be at full size. Vectors are random. Training is timed on a
sixteenth of its sample, which overstates it, as some of its work does not grow with the sample.
"""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
from tabulate import tabulate

import faiss_rslm
from benchmarks import builds, machine, pages
from faiss_rslm.scaling.shards import default_shard_size

N, D, NLIST, CODEC, NPROBE, K = 10**9, 256, 65536, "Rslm2G", 64, 30
LIST_SIZE = N // NLIST
FULL_LISTS = 2 * NPROBE
RANDOM = np.random.default_rng(0)


def vectors(n: int) -> np.ndarray:
    return RANDOM.random((n, D), np.float32) - 0.5


def ready_index(nlist: int) -> faiss_rslm.IndexIVFRslm:
    quantizer = faiss.IndexFlatIP(D)
    quantizer.add(vectors(nlist))
    index = faiss_rslm.IndexIVFRslm(quantizer, D, nlist, CODEC, faiss.METRIC_INNER_PRODUCT)
    index.nprobe = NPROBE
    return index


def seconds(job: Callable[[], object]) -> float:
    """The best of three, in this thread's processor time: waits for the disk do not count."""
    times = []
    for _ in range(3):
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return min(times)


def query_seconds(index: faiss.Index) -> float:
    queries = vectors(50)
    return seconds(lambda: [index.search(query[None], K) for query in queries]) / len(queries)


def main() -> None:
    faiss.omp_set_num_threads(1)
    x = vectors(4 * NLIST)
    wide = faiss_rslm.index_factory(D, f"IVF{NLIST}_Tree,{CODEC}", faiss.METRIC_INNER_PRODUCT)
    wide.nprobe, wide.cp.min_points_per_centroid = NPROBE, 1
    training = builds.core_seconds(lambda: wide.train(x))[0] / len(x)
    x = x[:NLIST]
    shard_size = default_shard_size(wide, N)
    coarse = query_seconds(wide)
    add = seconds(lambda: wide.add(x)) / len(x)

    deep = ready_index(FULL_LISTS)
    for _ in range(FULL_LISTS):
        deep.add(vectors(LIST_SIZE))
    scan = query_seconds(deep)
    with tempfile.TemporaryDirectory() as folder:
        shard, merged = Path(folder, "shard"), Path(folder, "merged")
        faiss_rslm.write_index(deep, shard)
        merge = seconds(lambda: faiss_rslm.merge_index_files([shard], merged)) / deep.ntotal
        mapped = query_seconds(faiss_rslm.read_index(merged, faiss.IO_FLAG_MMAP))

    scanned, vector_bytes, sample = NPROBE * LIST_SIZE, wide.code_size + 8, 64 * NLIST
    rates = [
        (f"Training a tree of {NLIST:,} lists", f"{1 / training:,.0f} vectors/s"),
        (f"`add` with {NLIST:,} lists", f"{1 / add:,.0f} vectors/s"),
        ("Verifying and merging", f"{1e-6 / merge:.1f} million vectors/s"),
        (f"Choosing {NPROBE} of {NLIST:,} lists", f"{1e3 * coarse:.2f} ms"),
        (f"Scanning lists of {LIST_SIZE:,}, in memory", f"{1e-6 * scanned / scan:,.0f} million codes/s"),
        ("The same, mapped and in the page cache", f"{1e-6 * scanned / mapped:,.0f} million codes/s"),
    ]
    estimates = [
        ("The vectors as float32", f"{4e-9 * N * D:,.0f} GB"),
        (f"The index, at {wide.code_size} + 8 bytes a vector", f"{1e-9 * N * vector_bytes:,.0f} GB"),
        (f"The training sample of {sample:,}", f"{4e-9 * sample * D:.1f} GB, and as much again for residuals"),
        (
            f"One of the {math.ceil(N / shard_size)} shards, or their merge",
            f"{1e-9 * shard_size * vector_bytes:.1f} GB",
        ),
        ("Training", f"{sample * training / 60:.0f} core-minutes"),
        ("Encoding", f"{N * add / 3600:.1f} core-hours"),
        ("Merging", f"{N * merge:,.0f} seconds"),
        (f"A query at nprobe={NPROBE}, in memory", f"{1e3 * (coarse + scan):.1f} ms"),
        ("The same, mapped and in the page cache", f"{1e3 * (coarse + mapped):.1f} ms"),
        ("The same, not in the page cache", f"{1e-6 * scanned * wide.code_size:.0f} MB to read"),
    ]
    text = "\n\n".join(
        [
            f"Measured on one core of {machine.cpu()}, with {machine.simd_levels()}:",
            tabulate(rates, ["Measured", "Rate"], "github"),
            tabulate(estimates, ["Estimated for a billion", "Size or time"], "github"),
        ]
    )
    print(text)
    pages.rewrite(pages.DOCS, "sizing", text)


if __name__ == "__main__":
    main()
