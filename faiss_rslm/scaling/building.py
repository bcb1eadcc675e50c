"""Builds an index file a shard at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

import faiss
import numpy as np

from faiss_rslm._arguments import check_count
from faiss_rslm._progress import progress_bar
from faiss_rslm.files import write_index
from faiss_rslm.scaling.chunks import naming_rows
from faiss_rslm.scaling.merging import merge_index_files, scratch_beside, write_linked
from faiss_rslm.scaling.shards import check_template, default_shard_size, empty_shard, layers, train_on_sample
from faiss_rslm.vector_files import CHUNK_BYTES, VectorFile, VectorSource, open_source


def _write_shards(index: faiss.Index, file: VectorFile, size: int, folder: Path, progress: bool) -> Iterator[Path]:
    shard, step = empty_shard(index), max(1, CHUNK_BYTES // (4 * file.d))
    with progress_bar(len(file), "encoding", " vectors", progress) as bar:
        for start in range(0, len(file), size):
            for first in range(start, min(start + size, len(file)), step):
                chunk = file.read(first, min(first + step, start + size))
                with naming_rows(file.name, first):
                    shard.add_with_ids(chunk, file.ids_of(np.arange(first, first + len(chunk))))
                bar.update(len(chunk))
            write_index(shard, folder / str(start))
            shard.reset()
            yield folder / str(start)


def check_not_input(target: Path, file: VectorFile) -> None:
    origins = [*file.paths, getattr(file.rows, "filename", None), file.name if file.name != "x" else None]
    if target.resolve() in {Path(origin).resolve() for origin in origins if origin}:
        raise ValueError(f"cannot write {target}: it holds the vectors")


def build_index_file(
    index: faiss.Index,
    x: VectorSource,
    target: str | os.PathLike[str],
    *,
    train_size: int | None = None,
    shard_size: int | None = None,
    progress: bool = True,
) -> None:
    """Write an index of all rows of `x`, under its ids or else the row numbers. Neither needs to fit in memory.

    Shards are written beside `target` and then merged, so the disk needs room for the index twice. Links are made
    last, and are held in memory: 4 bytes each.

    Args:
        index: An empty `IndexIVFRslm`, with transforms at most. It is trained here unless it is already, and stays
            empty. Its settings, such as `nprobe`, go into the file.
        x: As for `add_in_chunks`.
        target: Replaced atomically, at the end.
        train_size: Rows drawn at random to train on. By default 64 a list, and 65,536 at least.
        shard_size: Vectors whose codes are in memory at once. By default, as many as keep the peak lowest.
        progress: Whether to draw a bar, on a terminal or in a notebook.
    """
    check_template(index)
    check_count(shard_size, "shard_size")
    file, target = open_source(x, index.d, index.metric_type), Path(target)
    check_not_input(target, file)
    with scratch_beside(target) as scratch:
        train_on_sample(index, file, train_size, progress)
        size = shard_size or default_shard_size(index, len(file))
        shards, links = list(_write_shards(index, file, size, scratch, progress)), layers(index)[-1].links
        merge_index_files(shards, scratch / "merged" if links else target)
        if links:
            for shard in shards:  # so that twice the index is room enough
                shard.unlink()
            write_linked(scratch / "merged", target, links)
