"""Trains once, and has the workers encode the blocks of a Dask array into shard files."""

import math
import os
import secrets
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import faiss
import numpy as np
from distributed import Client, as_completed

from faiss_rslm._arguments import check_count
from faiss_rslm._progress import progress_bar
from faiss_rslm.distributed import manifest, tasks
from faiss_rslm.distributed.cluster import client_or_local
from faiss_rslm.distributed.sharded_index import ShardedIndex
from faiss_rslm.files import write_index
from faiss_rslm.scaling.shards import check_template, default_shard_size, empty_shard, layers, train_on_sample
from faiss_rslm.vector_files import open_source


def _shard_tasks(x: da.Array, trained: Path, stem: Path, count: int) -> dict[Path, Any]:
    """A task for each of `count` shard files at most. Only codes, never floats, gather where a shard is written."""
    index = dask.delayed(tasks.OpenIndex)(trained)
    starts = [0, *accumulate(x.chunks[0])]
    blocks = [
        (first, block) for first, size, block in zip(starts, x.chunks[0], x.to_delayed()[:, 0], strict=False) if size
    ]
    shards = {}
    for number, group in enumerate(np.array_split(np.arange(len(blocks)), min(count, len(blocks)))):
        members = blocks[group[0] : group[-1] + 1]
        codes = [dask.delayed(tasks.encode)(index, block, first) for first, block in members]
        path = stem.with_name(f"{stem.name}-{number:05}.index")
        shards[path] = dask.delayed(tasks.write_shard)(index, path, members[0][0], *codes)
    return shards


def _check_shared(client: Client, path: Path) -> None:
    if not client.submit(os.path.exists, path, pure=False).result():
        raise ValueError(f"the workers do not see {path.parent}: it must be on a file system that they share")


def _remove(folder: Path, pattern: str) -> None:
    for path in folder.glob(pattern):
        path.unlink(missing_ok=True)


def build(
    index: faiss.Index,
    x: da.Array,
    folder: str | os.PathLike[str],
    *,
    client: Client | None = None,
    shards: int | None = None,
    train_size: int | None = None,
    progress: bool = True,
) -> ShardedIndex:
    """Encode the rows of `x` on the workers into shard files, with their row numbers as ids.

    Merged, the shards are the file that `faiss_rslm.build_index_file` writes.

    Args:
        index: As for `build_index_file`. It is trained in this process unless it is already, and stays empty.
        x: A 2-D Dask array of real numbers, with known chunk sizes.
        folder: For the shards; at the same path for the client and all workers. It must not hold an earlier build.
        client: By default a local cluster is started for the build, and ended after it.
        shards: How many files to write; no more than `x` has blocks of rows. By default one for each worker, or
            more if they would be large.
        train_size: As for `build_index_file`.
        progress: Whether to draw a bar, on a terminal or in a notebook.

    Returns:
        The shards, to `search` on the same client or to `merge`.
    """
    if not isinstance(x, da.Array):
        raise TypeError(f"x must be a Dask array, not {type(x).__name__}: see dask.array.from_array")
    if any(math.isnan(size) for size in x.shape):
        raise ValueError("x has chunks of unknown size: call x.compute_chunk_sizes() first")
    check_template(index)
    check_count(shards, "shards")
    file, folder = open_source(x, index.d), Path(folder).absolute()
    if (folder / manifest.NAME).exists():
        raise ValueError(f"{folder} holds an index already: remove it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)

    # With names of its own, a build cannot be disturbed by a task left running from one that failed.
    stem = folder / secrets.token_hex(4)
    trained = stem.with_name(f"{stem.name}-trained.index")
    with ExitStack() as cleanup:
        cleanup.callback(_remove, folder, f".{stem.name}-*.tmp")  # What killed workers left half written.
        cleanup.callback(trained.unlink, missing_ok=True)
        on_failure = cleanup.enter_context(ExitStack())
        on_failure.callback(_remove, folder, f"{stem.name}-*.index")
        runner = client_or_local(client, cleanup)

        trained.touch()
        _check_shared(runner, trained)
        with dask.config.set(scheduler=runner):
            train_on_sample(index, file, train_size, progress)
        write_index(empty_shard(index), trained)

        count = shards or max(len(runner.nthreads()), math.ceil(len(file) / default_shard_size(index, len(file))))
        plan = _shard_tasks(x.rechunk({1: -1}), trained, stem, count)
        futures = runner.compute(list(plan.values()))
        cleanup.callback(runner.cancel, futures)
        with progress_bar(len(file), "encoding", " vectors", progress) as bar:
            for future in as_completed(futures, loop=runner.loop):
                bar.update(future.result())
        manifest.write(folder, list(plan), layers(index)[-1].links)
        on_failure.pop_all()
    return ShardedIndex(folder, client=client)
