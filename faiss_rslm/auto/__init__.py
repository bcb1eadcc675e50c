"""Chooses, builds and tunes an index, from vectors or from another index. docs/tuning.md is the guide."""

from faiss_rslm.auto.converting import convert
from faiss_rslm.auto.indexing import auto_index
from faiss_rslm.auto.rebalancing import rebalance

__all__ = ["auto_index", "convert", "rebalance"]
