"""RSLM for Faiss: training-free vector quantization at 1 to 4 bits a dimension (Lenhardt et al., arXiv:2608.30384)."""

from faiss_rslm._loader import native as _extension
from faiss_rslm.codec import RslmCodec
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm, IVFRslmSearchParameters

__version__ = "0.1.0"

__all__ = [
    "IVFRslmSearchParameters",
    "IndexIVFRslm",
    "IndexRslm",
    "RslmCodec",
    "simd_level",
]


def simd_level() -> str:
    """The kernels in use: "scalar", "avx2", "avx512" or "neon". FAISS_RSLM_SIMD, read at import, forces one."""
    return str(_extension.simd_level())
