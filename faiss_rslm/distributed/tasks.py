"""What runs on the workers. Every task can run again, on any worker, with the same outcome."""

from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm import _stock
from faiss_rslm.files import clone_index, read_index, write_index
from faiss_rslm.indexes import IVFRslmSearchParameters
from faiss_rslm.scaling.chunks import naming_rows
from faiss_rslm.scaling.shards import layers, set_ntotal
from faiss_rslm.vector_files import VectorFile


def maps(io_flags: int) -> bool:
    return io_flags & faiss.IO_FLAG_MMAP == faiss.IO_FLAG_MMAP or bool(io_flags & faiss.IO_FLAG_MMAP_IFC)


class OpenIndex:
    """An index file, loaded. Dask moves it, or spills it, as its path: the other side reads the file again."""

    def __init__(self, path: Path, io_flags: int = 0, links: int = 0) -> None:
        self._arguments = (path, io_flags, links)
        self._size = path.stat().st_size
        self.index = read_index(path, io_flags)
        ivf = layers(self.index)[-1]
        ivf.links = links
        self._size += 4 * links * ivf.ntotal
        if maps(io_flags):
            self._size -= ivf.invlists.compute_ntotal() * (ivf.code_size + 8)

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenIndex, self._arguments

    def __sizeof__(self) -> int:
        """By this Dask sends a task to the worker that holds the index, and spills. Mapped lists take no memory."""
        return self._size


def encode(trained: OpenIndex, block: Any, first: int) -> NDArray[np.uint8]:
    """The codes, with their list numbers, of the rows from `first` on."""
    codes: list[NDArray[np.uint8]] = []
    name = f"x[{first}:{first + len(block)}]"
    for chunk in VectorFile(name, block).chunks():
        with naming_rows(name, sum(map(len, codes))):
            codes.append(trained.index.sa_encode(chunk))
    return np.concatenate(codes)


def write_shard(trained: OpenIndex, path: Path, first: int, *blocks: NDArray[np.uint8]) -> int:
    """Save consecutive blocks of codes under the ids from `first` on. Returns their number."""
    shard = clone_index(trained.index)
    ivf = layers(shard)[-1]
    for codes in blocks:
        ivf.add_sa_codes(codes, first + ivf.ntotal + np.arange(len(codes)))
    set_ntotal(shard, ivf.ntotal)
    write_index(shard, path)
    return int(shard.ntotal)


def search(shard: OpenIndex, x: NDArray[np.float32], passing: NDArray[np.uint8] | None, k: int, **options: Any) -> Any:
    """`passing` has a bit for each id, or is None for all."""
    if passing is not None:
        options["sel"] = _stock.untyped.IDSelectorBitmap(passing)
    return shard.index.search(x, k, params=IVFRslmSearchParameters(**options))
