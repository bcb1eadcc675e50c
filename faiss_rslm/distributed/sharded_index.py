"""An index whose shards stay on the workers."""

import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from distributed import Client, Future
from numpy.typing import ArrayLike, NDArray

from faiss_rslm._arguments import check_count
from faiss_rslm._arrays import as_rows
from faiss_rslm._target import target_of
from faiss_rslm.distributed import manifest, tasks
from faiss_rslm.distributed.cluster import client_or_local
from faiss_rslm.distributed.parameters import Settings, passing_bits, resolved
from faiss_rslm.files import read_index
from faiss_rslm.scaling import merge_index_files
from faiss_rslm.scaling.shards import layers

# Of the queries in one round of tasks, or of one shard's results. Dask warns of a graph of more than 10 MB.
_ROUND_BYTES = 4 << 20


class ShardedIndex:
    """The shards that `build` wrote to a folder. Workers load them at the first search, and keep them until `close`.

    Args:
        folder: At the same path for the client and all workers.
        client: By default a local cluster is started, at the first search, and `close` ends it.
        io_flags: As for `read_index`. With `faiss.IO_FLAG_MMAP` workers search the files without loading them.

    Attributes:
        paths: The shard files, each an ordinary index file.
        d, ntotal, metric_type: As in Faiss.
        nprobe, k_factor, probe_margin, target_recall: As in `IndexIVFRslm`. They start as those of the index that
            `build` was given.
        links: Likewise. The files have none: workers make them as they load a shard, and `merge` across all shards.
    """

    def __init__(self, folder: str | os.PathLike[str], *, client: Client | None = None, io_flags: int = 0) -> None:
        self.paths, self.links = manifest.read(Path(folder).absolute())
        first = read_index(self.paths[0], faiss.IO_FLAG_MMAP)
        self.d: int = first.d
        self.ntotal: int = sum(read_index(path, faiss.IO_FLAG_MMAP).ntotal for path in self.paths)
        self.metric_type: int = first.metric_type
        self.nprobe: int = layers(first)[-1].nprobe
        self.k_factor: float = layers(first)[-1].k_factor
        self.probe_margin: float = layers(first)[-1].probe_margin
        self.target_recall: float = layers(first)[-1].target_recall
        target = target_of(layers(first)[-1])
        self._tuned = Settings(target.nprobe, target.probe_margin, target.k_factor) if target else None
        self._client, self._io_flags = client, io_flags
        self._cleanup = ExitStack()
        self._lock = threading.Lock()
        self._loaded: tuple[Client, list[Future]] | None = None

    def _load(self) -> tuple[Client, list[Future]]:
        with self._lock:
            if self._loaded is None:
                client = client_or_local(self._client, self._cleanup, tasks.maps(self._io_flags))
                options: dict[str, Any] = {"io_flags": self._io_flags, "links": self.links}
                self._loaded = client, client.map(tasks.OpenIndex, self.paths, pure=False, **options)
            return self._loaded

    def search(
        self, x: ArrayLike, k: int, *, params: faiss.SearchParameters | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Search every shard, and return the distances and ids of the best `k` of all, as `faiss.Index.search`.

        A selector in `params` is asked about every id in this process: in each call, or once if it is an
        `IDSelectorCached`.
        """
        queries = as_rows(x, self.d, "x")
        check_count(k, "k")
        check_count(self.nprobe, "nprobe")
        own = Settings(self.nprobe, self.probe_margin, self.k_factor)
        options: dict[str, Any] = {"k": int(k), **resolved(own, self.target_recall, self._tuned, params)}
        passing = None if params is None or params.sel is None else passing_bits(params.sel, self.ntotal)
        client, shards = self._load()
        distances, ids = np.empty((len(queries), k), np.float32), np.empty((len(queries), k), np.int64)
        keep_max = self.metric_type == faiss.METRIC_INNER_PRODUCT
        step = max(1, _ROUND_BYTES // max(4 * self.d, 12 * int(k)))
        for first in range(0, len(queries), step):
            rows = slice(first, first + step)
            # Not as a keyword: Dask files a large one under the keyword's name, where the next call finds it again.
            arguments = [queries[rows]] * len(shards), [passing] * len(shards)
            futures = client.map(tasks.search, shards, *arguments, pure=False, **options)
            all_distances, all_ids = map(np.stack, zip(*client.gather(futures), strict=True))
            distances[rows], ids[rows] = faiss.merge_knn_results(all_distances, all_ids, keep_max=keep_max)
        return distances, ids

    def merge(self, target: str | os.PathLike[str]) -> None:
        """Write all shards as one index file, by `merge_index_files` in this process. The shards stay."""
        if Path(target).resolve() in (path.resolve() for path in self.paths):
            raise ValueError(f"cannot write {target}: it is one of the shards")
        merge_index_files(self.paths, target, links=self.links)

    def close(self) -> None:
        """Free the workers' memory, and end the local cluster if one was started. A later search starts anew."""
        with self._lock:
            self._loaded = None
            self._cleanup.close()

    def __enter__(self) -> "ShardedIndex":  # noqa: PYI034 - typing.Self needs Python 3.11
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
