"""Vectors and indexes that are larger than memory. docs/scaling.md is the guide."""

from faiss_rslm.scaling.building import build_index_file
from faiss_rslm.scaling.chunks import add_in_chunks
from faiss_rslm.scaling.merging import merge_index_files

__all__ = ["add_in_chunks", "build_index_file", "merge_index_files"]
