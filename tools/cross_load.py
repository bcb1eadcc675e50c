"""Check that index files travel between Faiss releases, and between kinds of CPU.

python tools/cross_load.py write FOLDER   # saves some indexes, and their results, under FOLDER/VERSION-CPU
python tools/cross_load.py read FOLDER    # loads those of every writer, and compares their results

`make test-faiss-versions` and `make test-aarch64` run it.
"""

import platform
import re
import sys
from pathlib import Path

import faiss
import numpy as np

import faiss_rslm

FACTORIES = [
    "Rslm4LiteG",
    "IVF16,Rslm2G",
    "IVF16,Rslm24B",
    "IVF25_Tree,Rslm12B+24B_spill30",
    "HNSW8,Rslm4",
    "IVF16_HNSW8,Rslm1G+2G",
    "IDMap2,L2norm,IVF16,Rslm3",
    "PCA64,IVF16,Rslm1G,RFlat",
]
# Distances round differently from one CPU to another. Vectors that we alone decode must have the same bits.
FAISS_DECODES = re.compile("L2norm|PCA")
VECTORS = np.random.default_rng(0).standard_normal((1000, 96), dtype=np.float32)
QUERIES = VECTORS[:50]
HERE = f"{faiss.__version__}-{platform.machine()}"


def write(folder: Path) -> None:
    folder = folder / HERE
    folder.mkdir(parents=True, exist_ok=True)
    for factory in FACTORIES:
        index = faiss_rslm.index_factory(VECTORS.shape[1], factory)
        index.train(VECTORS)
        if ivf := faiss.try_extract_index_ivf(index):
            ivf.nprobe = 4
        if isinstance(index, faiss.IndexIDMap):
            index.add_with_ids(VECTORS, np.arange(len(VECTORS)) * 7)
        else:
            index.add(VECTORS)
        faiss_rslm.write_index(index, folder / f"{factory}.index")
        np.savez(folder / f"{factory}.npz", *index.search(QUERIES, 10))
        if not FAISS_DECODES.search(factory):
            np.save(folder / f"{factory}.npy", index.reconstruct_n())


def read(folder: Path) -> None:
    writers = sorted(path.name for path in folder.iterdir())
    if len(writers) < 2:
        sys.exit(f"{folder} must hold the files of two writers or more")
    for path in (folder / writer / f"{factory}.index" for writer in writers for factory in FACTORIES):
        index = faiss_rslm.read_index(path)
        distances, ids = index.search(QUERIES, 10)
        saved_distances, saved_ids = np.load(path.with_suffix(".npz")).values()
        np.testing.assert_array_equal(ids, saved_ids, err_msg=str(path))
        np.testing.assert_allclose(distances, saved_distances, rtol=1e-5, atol=1e-5, err_msg=str(path))
        if not FAISS_DECODES.search(path.stem):
            np.testing.assert_array_equal(index.reconstruct_n(), np.load(path.with_suffix(".npy")), err_msg=str(path))
    print(f"Faiss {HERE} gives the saved results for the files of {', '.join(writers)}")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
