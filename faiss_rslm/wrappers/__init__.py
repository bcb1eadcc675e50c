"""All that we know of Faiss's wrappers: the indexes that hold other indexes. `table.py` has a row for each."""

from faiss_rslm.wrappers.walking import children, downcast_index, holds_rslm

__all__ = ["children", "downcast_index", "holds_rslm"]
