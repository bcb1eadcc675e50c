"""Writes the files of this folder, and the results that they must give for ever.

Run it only to add a file, or before the first release. It leaves existing files alone: delete those to be remade.
"""

from pathlib import Path

import faiss
import numpy as np

import faiss_rslm

D, COUNT, K = 64, 40, 5
IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2

# Between them: every codec, every type of node and every optional section.
INDEXES = {
    "ivf": ("IVF4,Rslm2G", IP),
    "two_stage": ("IVF4,Rslm1G+3", L2),
    "flat": ("Rslm4LiteG", L2),
    "id_map": ("IDMap2,Rslm1", IP),
    "id_map_ivf": ("IDMap,IVF4(Rslm4G),Rslm3G", L2),
    "graph": ("HNSW4,Rslm4", L2),
    "refine": ("SQ4,Refine(Rslm4Lite)", IP),
    "transform": ("L2norm,Pad65,IVF4,Rslm2,RFlat", L2),
    "own_centroids": ("IVF4,Rslm2G", L2),
}


def build(name: str, x: np.ndarray) -> faiss.Index:
    description, metric = INDEXES[name]
    index = faiss_rslm.index_factory(D, description, metric)
    index.train(x)
    if "IDMap" in description:
        index.add_with_ids(x[:COUNT], 2**40 + 7 * np.arange(COUNT))
    else:
        index.add(x[:COUNT])
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = 4
    if name == "ivf":
        index.make_direct_map()
    if name == "own_centroids":
        rounded = index.quantizer.reconstruct_n().round(1)
        index.quantizer.reset()
        index.quantizer.add(rounded)
    return index


def main() -> None:
    x = np.random.default_rng(0).standard_normal((200, D), np.float32)
    for name in INDEXES:
        path = Path(__file__).with_name(f"{name}.index")
        if not path.exists():
            index = build(name, x)
            faiss_rslm.write_index(index, path)
            distances, labels = index.search(x[-3:], K)
            np.savez(path.with_suffix(".npz"), queries=x[-3:], distances=distances, labels=labels)


if __name__ == "__main__":
    main()
