"""The names of the metrics, as arguments, reports and files spell them."""

import faiss

#: The metrics that Rslm supports.
SUPPORTED = {"ip": faiss.METRIC_INNER_PRODUCT, "l2": faiss.METRIC_L2}
#: Their names, by Faiss's number.
NAMES = {number: name for name, number in SUPPORTED.items()}
#: What a user may ask for. Cosine is the inner product of rows at unit length.
METRICS = {"l2": SUPPORTED["l2"], "ip": SUPPORTED["ip"], "cosine": SUPPORTED["ip"]}
