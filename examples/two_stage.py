"""Scan 1-bit codes, then rescore the best with a 2-bit code of what they left over."""

import faiss
import numpy as np

import faiss_rslm
from faiss_rslm.evaluation.data import demo_vectors

vectors = demo_vectors().sample(10_200)  # unit vectors of 256 dimensions: real with the demo extra, else synthetic
np.random.default_rng(0).shuffle(vectors)
queries, base = vectors[:200], vectors[200:]
_, truth = faiss.knn(queries, base, 20, faiss.METRIC_INNER_PRODUCT)

index = faiss_rslm.index_factory(256, "IVF16,Rslm1G+2G", faiss.METRIC_INNER_PRODUCT)
index.train(base)
index.add(base)

# The second stage rescores k * k_factor vectors. index.k_factor sets it for every call.
for k_factor in (1, 3, 10):
    _, found = index.search(queries, 30, params=faiss_rslm.IVFRslmSearchParameters(nprobe=16, k_factor=k_factor))
    recall = (truth[:, :, None] == found[:, None, :]).any(axis=2).mean()
    print(f"k_factor {k_factor}: recall@20@30 {100 * recall:.1f}")
