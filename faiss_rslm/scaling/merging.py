"""Joins index files into one, without holding their codes in memory."""

import operator
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import faiss

from faiss_rslm._loader import native
from faiss_rslm.container.errors import naming
from faiss_rslm.files import clone_index, read_index, write_index
from faiss_rslm.files.reading import verify_path
from faiss_rslm.scaling.shards import layers, set_ntotal


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A temporary folder on the disk of `target`. The system's own may be small, and so is the last resort."""
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    with naming(str(target)):
        only_the_file = os.access(target, os.W_OK) and not os.access(target.parent, os.W_OK)
        place = None if only_the_file else target.parent
        folder = tempfile.TemporaryDirectory(prefix=f".{target.name[:40]}.", suffix=".shards", dir=place)
    with folder as name:
        yield Path(name)


def _open_verified(path: Path) -> Any:
    """Mapping leaves the codes unchecked, and a merge would hide their damage under new checksums."""
    verify_path(path)
    return read_index(path, faiss.IO_FLAG_MMAP)


def write_linked(source: Path, target: str | os.PathLike[str], links: int) -> None:
    """Write the index at `source` again, with that many links. Of it, only those are held in memory."""
    index = read_index(source, faiss.IO_FLAG_MMAP)
    layers(index)[-1].links = links
    write_index(index, target)


def _transform_bytes(index: Any) -> bytes:
    writer: Any = faiss.VectorIOWriter()
    for layer in layers(index)[:-1]:
        for position in range(layer.chain.size()):
            faiss.write_VectorTransform(layer.chain.at(position), writer)
    return faiss.vector_to_array(writer.data).tobytes()


def _check_mergeable(first: Any, shard: Any) -> None:
    if not shard.is_trained:
        raise ValueError("it is not trained")
    if shard is not first:
        if _transform_bytes(shard) != _transform_bytes(first):
            raise ValueError("the indexes differ in their transforms: train one, and clone it for the other")
        layers(first)[-1].check_compatible_for_merge(layers(shard)[-1])


def _shifted(shard: Any, shift: int, path: Path) -> Any:
    """A mapped copy of `shard`, kept at `path`, with `shift` added to every id."""
    whole = clone_index(shard)
    lists = layers(whole)[-1].invlists
    for number in range(lists.nlist):
        if size := lists.list_size(number):
            faiss.rev_swig_ptr(lists.get_ids(number), size)[:] += shift
    write_index(whole, path)
    return read_index(path, faiss.IO_FLAG_MMAP)


def _take_lists(shard: Any) -> Any:
    """Hand the lists over to Python, so that they outlive the shard and its quantizer."""
    ivf = layers(shard)[-1]
    ivf.own_invlists = False
    return native.owned_lists(ivf.invlists)


def merge_index_files(
    shards: Iterable[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    *,
    shift_ids: bool = False,
    links: int | None = None,
) -> None:
    """Write one index file with the vectors of all `shards`, which are verified and left as they are.

    Open the result with `read_index(target, faiss.IO_FLAG_MMAP)` to search it from the disk.

    Args:
        shards: Files of `IndexIVFRslm` indexes, with transforms at most, all cloned from one trained index.
            Settings such as `nprobe` are taken from the first.
        target: Replaced atomically. It may be one of the shards.
        shift_ids: Add to each shard's ids the number of vectors before it, for shards that were filled by `add` and
            so all count from 0. This loads one shard at a time into memory.
        links: How many each vector gets; by default as many as in the first shard. They are made anew, across the
            shards, so these need have none. The disk then needs room for the result twice.

    Raises:
        FormatError: A shard is damaged.
        ValueError: The shards differ in codec, metric or training.
    """
    if isinstance(shards, (str, bytes, os.PathLike)):
        raise TypeError("shards must be a list of paths, not one path")
    paths = [Path(shard) for shard in shards]
    if not paths:
        raise ValueError("there are no shards to merge")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("a shard is named twice")
    if links is not None and not 0 <= operator.index(links) <= 64:
        raise ValueError(f"links must be from 0 to 64, not {links}")

    first: Any = None
    parts, ntotal = [], 0
    with scratch_beside(Path(target)) as scratch:
        for number, path in enumerate(paths):
            shard = _open_verified(path)
            first = first or shard
            try:
                _check_mergeable(first, shard)
            except (RuntimeError, ValueError) as error:
                raise ValueError(f"cannot merge {path}: {error}") from None
            links = layers(shard)[-1].links if links is None else links
            layers(shard)[-1].links = 0  # Linking over a stack of lists is far slower than over one file.
            if shift_ids and ntotal:
                shard = _shifted(shard, ntotal, scratch / str(number))
            parts.append(_take_lists(shard))
            ntotal += shard.ntotal

        pointers = faiss.InvertedListsPtrVector()  # type: ignore[attr-defined]  # Faiss's stubs lack it.
        for part in parts:
            pointers.push_back(part)
        stack = faiss.HStackInvertedLists(len(parts), pointers.data())
        layers(first)[-1].replace_invlists(stack, False)
        set_ntotal(first, ntotal)
        write_index(first, scratch / "merged" if links else target)
        if links:
            del first, shard, stack, parts  # and with them each shard's centroids
            write_linked(scratch / "merged", target, links)
