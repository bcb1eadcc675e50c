"""Check that index files travel between Faiss releases. `make test-faiss-versions` runs it under each.

python tools/cross_load.py write FOLDER   # saves some indexes, and their results, under FOLDER/VERSION
python tools/cross_load.py read FOLDER    # loads those of every version, and compares their results
"""

import sys
from pathlib import Path

import faiss
import numpy as np

import faiss_rslm

FACTORIES = [
    "Rslm4LiteG",
    "IVF16,Rslm2G",
    "IVF16_HNSW8,Rslm1G+2G",
    "IDMap2,L2norm,IVF16,Rslm3",
    "PCA64,IVF16,Rslm1G,RFlat",
]
VECTORS = np.random.default_rng(0).standard_normal((2000, 96), dtype=np.float32)
QUERIES = VECTORS[:50]


def write(folder: Path) -> None:
    folder = folder / faiss.__version__
    folder.mkdir(parents=True, exist_ok=True)
    for factory in FACTORIES:
        index = faiss_rslm.index_factory(VECTORS.shape[1], factory)
        index.train(VECTORS)
        if isinstance(index, faiss.IndexIDMap):
            index.add_with_ids(VECTORS, np.arange(len(VECTORS)) * 7)
        else:
            index.add(VECTORS)
        faiss_rslm.write_index(index, folder / f"{factory}.index")
        np.savez(folder / f"{factory}.npz", *index.search(QUERIES, 10))


def read(folder: Path) -> None:
    versions = sorted(path.name for path in folder.iterdir())
    if len(versions) < 2:
        sys.exit(f"{folder} must hold the files of two versions or more")
    for path in (folder / version / f"{factory}.index" for version in versions for factory in FACTORIES):
        distances, ids = faiss_rslm.read_index(path).search(QUERIES, 10)
        saved_distances, saved_ids = np.load(path.with_suffix(".npz")).values()
        np.testing.assert_array_equal(ids, saved_ids, err_msg=str(path))
        np.testing.assert_allclose(distances, saved_distances, rtol=1e-5, atol=1e-5, err_msg=str(path))
    print(f"Faiss {faiss.__version__} gives the saved results for the files of {', '.join(versions)}")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
