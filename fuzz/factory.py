"""Any string with an Rslm token gives an index that can be cloned, or a RuntimeError."""

import re

import atheris
import faiss

from fuzz import harness

with atheris.instrument_imports(include=["faiss_rslm"]):
    import faiss_rslm

# Each byte from 128 on stands for one of these words, which the fuzzer would be slow to spell out.
VOCABULARY = (
    "Rslm Rslm1 Rslm2G Rslm3 Rslm4 Rslm4Lite +2G Lite G IVF IVF4 IVF8, IMI2x IMI2x2, _HNSW _NSG HNSW HNSW8, NSG8, "
    "IDMap, IDMap2, ,IDMap ,RFlat ,Refine( ,RefinePanorama( ( ) , PCA PCAW PCAR OPQ OPQ4_ RR HR ITQ Pad L2norm, "
    "MinMax, MinMaxFP16, Flat PQ PQ8 x4fs SQ8 RCQ LSH Residual Index0 0 1 2 16 64 "
    "Rslm12B +40B B _spill _spill30 _Tree +R8 +R10 R _links _links8 _Near"
)
WORDS = VOCABULARY.split()
DIMENSIONS = (64, 64, 64, 1, 7, 0, 130, 65537)
SEEDS = (
    "IVF8,Rslm2G",
    "IDMap2,PCA32,L2norm,IVF8_HNSW8,Rslm1G+2G,RFlat",
    "OPQ4_16,IVF32(PQ16x4fs),Rslm3,Refine(Rslm4Lite)",
    "MinMax,IMI2x2,Rslm1",
    "HNSW8,Rslm4,IDMap",
    "IVF8(Rslm4),Rslm2",
    "IVF8,Rslm12B+40B_spill30",
    "PCA32,IVF64_Tree,Rslm2G",
    "IVF8_Near,Rslm12B+R8_spill_links8",
    "L2norm,IVF64_Tree_Near,Rslm2G_links",
)


@atheris.instrument_func
def build(data: bytes) -> None:
    if not data:
        return
    text = "".join(chr(byte) if byte < 128 else WORDS[byte % len(WORDS)] for byte in data[1:])
    # A large number is a request for a large index, which takes long and is no fault.
    text = re.sub(r"(\d\d)\d+", r"\1", re.sub(r"(\d)[kM]|(?<=x\d)\d+", r"\1", text))
    if "rslm" not in text.lower():
        return
    d, metric = DIMENSIONS[data[0] % 8], (faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT)[data[0] >> 3 & 1]
    try:
        index = faiss_rslm.index_factory(d, text, metric)
        copy = faiss_rslm.clone_index(index)
    except (RuntimeError, MemoryError):
        return
    assert (type(copy), copy.d, copy.ntotal) == (type(index), d, 0)


if __name__ == "__main__":
    harness.run(build, (b"\0" + seed.encode() for seed in SEEDS))
