"""As make.py, for the files with B codes, spilled vectors or a tree. It leaves existing files alone."""

from pathlib import Path

import faiss
import numpy as np
from make import COUNT, IP, L2, D, K

import faiss_rslm

INDEXES = {
    "b_ivf": ("IVF4,Rslm24B+68B", L2),
    "b_flat": ("Rslm20B+12B", IP),
    "spill": ("IVF4,Rslm10B+2G_spill50", IP),
    "tree": ("IVF150_Tree,Rslm2G", L2),
}


def build(name: str, x: np.ndarray) -> faiss.Index:
    index = faiss_rslm.index_factory(D, *INDEXES[name])
    index.train(x / (1 + np.arange(D)) if name.startswith("b_") else x)  # so that many widths occur
    index.add(x[:COUNT])
    if name == "b_ivf":
        index.nprobe = 4
    if name == "spill":
        index.nprobe, index.probe_margin = 3, 0.5
    if name == "tree":
        index.nprobe, faiss_rslm.downcast_index(index.quantizer).breadth = 30, 0.04
    return index


if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((200, D), np.float32)
    for name in INDEXES:
        if not (path := Path(__file__).with_name(f"{name}.index")).exists():
            faiss_rslm.write_index(index := build(name, x), path)
            distances, labels = index.search(x[-3:], K)
            np.savez(path.with_suffix(".npz"), queries=x[-3:], distances=distances, labels=labels)
