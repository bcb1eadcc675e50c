"""An existing Faiss pipeline, switched to Rslm by one call and one string."""

import faiss
import numpy as np

import faiss_rslm

vectors = np.random.default_rng(0).standard_normal((10_000, 128), np.float32)
ids = 1_000_000 + np.arange(len(vectors))


def pipeline(description: str) -> None:
    """Code that knows only Faiss."""
    index = faiss.index_factory(128, description, faiss.METRIC_INNER_PRODUCT)
    index.train(vectors)
    index.add_with_ids(vectors, ids)
    faiss.ParameterSpace().set_index_parameter(index, "nprobe", 8)
    _, labels = index.search(vectors[:3], 1)
    print(f"{description}: {len(faiss.serialize_index(index)):,} bytes, finds {labels.ravel().tolist()}")


pipeline("L2norm,IVF64,SQ8")

faiss_rslm.register()
pipeline("L2norm,IVF64,Rslm2G")
