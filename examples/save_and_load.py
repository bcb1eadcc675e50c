"""Save an index, load it, map it, and see a damaged file refused."""

import tempfile
from pathlib import Path

import faiss
import numpy as np

import faiss_rslm

vectors = np.random.default_rng(0).standard_normal((10_000, 128), np.float32)
index = faiss_rslm.index_factory(128, "IVF64,Rslm2G")
index.train(vectors)
index.add(vectors)
index.nprobe = 8  # saved with the index

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "docs.index")
    faiss_rslm.write_index(index, path)

    loaded = faiss_rslm.read_index(path)
    mapped = faiss_rslm.read_index(path, faiss.IO_FLAG_MMAP)  # read-only; the codes stay in the file
    for name, each in (("built", index), ("loaded", loaded), ("mapped", mapped)):
        print(f"{name}: {each.search(vectors[:1], 5)[1][0].tolist()}")

    damaged = bytearray(path.read_bytes())
    damaged[-1000] ^= 1
    try:
        faiss_rslm.deserialize_index(bytes(damaged))
    except faiss_rslm.FormatError as error:
        print(f"refused: {error}")
