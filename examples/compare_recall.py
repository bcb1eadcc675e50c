"""Recall of Rslm and of Faiss's codecs at similar sizes. `faiss-rslm compare` does much more."""

import faiss
import numpy as np

import faiss_rslm
from faiss_rslm.evaluation.data import demo_vectors

vectors = demo_vectors().sample(5_200)  # unit vectors of 256 dimensions: real with the demo extra, else synthetic
np.random.default_rng(0).shuffle(vectors)
queries, base = vectors[:200], vectors[200:]
_, truth = faiss.knn(queries, base, 20, faiss.METRIC_INNER_PRODUCT)

for codec in ("RaBitQ", "Rslm1G", "PQ128x4fsr", "Rslm2G", "SQ4", "Rslm4Lite"):
    index = faiss_rslm.index_factory(256, f"IVF16,{codec}", faiss.METRIC_INNER_PRODUCT)
    index.train(base[:2_000])
    index.add(base)
    index.nprobe = 16
    _, found = index.search(queries, 30)
    recall = (truth[:, :, None] == found[:, None, :]).any(axis=2).mean()
    print(f"{codec}: {index.code_size} bytes a code, recall@20@30 {100 * recall:.1f}")
