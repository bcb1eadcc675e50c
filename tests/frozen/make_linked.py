"""As make.py, for the files with R codes, links, a shaped space or a recall target. It leaves existing files alone."""

from pathlib import Path

import faiss
import numpy as np
from make import COUNT, IP, L2, D, K

import faiss_rslm

INDEXES = {"linked": ("IVF4,Rslm12B+R8_spill_links4", L2), "shaped": ("IVF4_Near,Rslm12B+R10", IP)}


def build(name: str, x: np.ndarray) -> faiss.Index:
    index = faiss_rslm.index_factory(D, *INDEXES[name])
    if name == "shaped":
        index.train_queries(x[::-1] * (1 + 9 * (np.arange(D) < 2)))
    index.train(x)
    index.add(x[:COUNT])
    if name == "linked":
        faiss_rslm.tune(index, x[:COUNT], recall=0.9, k=K)
        index._fitted_list_length, index._arrivals, index._max_bytes = 10, 3, 200
    # Set by hand, so that the results do not depend on how a release follows the target.
    index.nprobe, index.probe_margin, index.k_factor = 4, np.inf, COUNT / K
    return index


if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((200, D), np.float32)
    for name in INDEXES:
        if not (path := Path(__file__).with_name(f"{name}.index")).exists():
            faiss_rslm.write_index(index := build(name, x), path)
            distances, labels = index.search(x[-3:], K)
            np.savez(path.with_suffix(".npz"), queries=x[-3:], distances=distances, labels=labels)
