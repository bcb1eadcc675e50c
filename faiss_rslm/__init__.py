"""RSLM for Faiss: training-free vector quantization at 1 to 4 bits a dimension (Lenhardt et al., arXiv:2608.30384)."""

from faiss_rslm import _moved  # noqa: F401 - imported for its effect
from faiss_rslm._loader import native as _extension
from faiss_rslm.auto import auto_index, convert, rebalance
from faiss_rslm.codec import RslmCodec
from faiss_rslm.factory import index_factory
from faiss_rslm.files import FormatError, clone_index, deserialize_index, read_index, serialize_index, write_index
from faiss_rslm.indexes import (
    IDSelectorCached,
    IndexIVFRslm,
    IndexRslm,
    IVFRslmSearchParameters,
    RslmInvertedListScanner,
)
from faiss_rslm.registration import register, unregister
from faiss_rslm.scaling import add_in_chunks, build_index_file, merge_index_files
from faiss_rslm.tree_quantizer import IndexTree
from faiss_rslm.tuning import SearchOptions, tune
from faiss_rslm.vector_files import open_vectors
from faiss_rslm.wrappers import downcast_index

__version__ = "0.1.0"

__all__ = [
    "FormatError",
    "IDSelectorCached",
    "IVFRslmSearchParameters",
    "IndexIVFRslm",
    "IndexRslm",
    "IndexTree",
    "RslmCodec",
    "RslmInvertedListScanner",
    "SearchOptions",
    "add_in_chunks",
    "auto_index",
    "build_index_file",
    "clone_index",
    "convert",
    "deserialize_index",
    "downcast_index",
    "index_factory",
    "merge_index_files",
    "open_vectors",
    "read_index",
    "rebalance",
    "register",
    "serialize_index",
    "simd_level",
    "tune",
    "unregister",
    "write_index",
]


def simd_level() -> str:
    """The kernels in use: "scalar", "avx2", "avx512" or "neon". FAISS_RSLM_SIMD, read at import, forces one."""
    return str(_extension.kernels_name()).removesuffix("bw")  # AVX-512 has two sets of kernels
