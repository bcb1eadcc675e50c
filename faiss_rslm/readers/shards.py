"""Many files as one: a folder, a glob or a list."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from faiss_rslm._escaping import quoted
from faiss_rslm.readers import formats, manifests
from faiss_rslm.readers.indexes import transform_bytes
from faiss_rslm.readers.rows import Spooled, Stacked
from faiss_rslm.readers.vector_file import NoVectors, Options, VectorFile, warn


def _in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """part2 before part10."""

    def key(path: Path) -> tuple[list[str | int], str]:
        return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", str(path)))], str(path)

    return sorted(paths, key=key)


def _in_folder(folder: Path) -> list[Path]:
    """The files of one format, at any depth. Hidden files, markers like _SUCCESS and notes beside them are left out."""
    by_suffix: dict[str, list[Path]] = {}

    def fail(error: OSError) -> None:
        raise ValueError(f"{error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=fail):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        for path in (Path(parent, name) for name in names if not name.startswith((".", "_"))):
            by_suffix.setdefault(formats.suffix(path), []).append(path)
    kinds = [kind for kind in by_suffix if kind in formats.READERS]
    kinds = sorted(kind for kind in kinds if kind not in formats.OFTEN_NOTES) or sorted(kinds)
    if not kinds:
        raise ValueError(f"{folder}: the folder has no file that ends in one of {', '.join(formats.READERS)}")
    if len(kinds) > 1:
        example = quoted(f"{glob.escape(str(folder))}/**/*{kinds[0]}")
        raise ValueError(f"{folder}: the folder has {' and '.join(kinds)} files: choose with a glob, such as {example}")
    files = set(by_suffix.pop(kinds[0]))
    copies = {path for path in files if path.with_suffix("") in files}  # x.csv.gz beside x.csv
    unread = [path for paths in by_suffix.values() for path in paths if path.stem.lower().endswith(kinds[0])]
    if left_out := _in_natural_order([*copies, *(path for path in unread if path.with_suffix("") not in files)]):
        warn(f"{left_out[0]}: is left out, as a copy of another file or in a form that is not read")
    return _live(folder, _in_natural_order(files - copies), folder)


def _live(source: Path, files: list[Path], whole: Path | None = None) -> list[Path]:
    stale = manifests.stale(files, whole)
    if len(stale) == len(files):
        raise ValueError(f"{source}: holds no vectors: the table or dataset lists none of these files as its own")
    return [file for file in files if file not in stale]


def warn_if_stale(files: Sequence[Path]) -> None:
    """For files that were named one by one, perhaps by a shell's glob. They are read all the same."""
    try:
        if stale := _in_natural_order(manifests.stale(files)):
            warn(f"{stale[0]}: is not among the live files of its table or dataset; name the folder to read just those")
    except manifests.Unreadable as error:
        warn(f"some of these rows may have been deleted or replaced. {error}")


def expand(source: str | os.PathLike[str]) -> list[Path]:
    """The files that a path, a folder or a glob stands for. A name that exists is never taken for a glob."""
    path = Path(source)
    if os.path.isdir(path):
        return _in_folder(path)
    if os.path.lexists(path) or glob.escape(str(path)) == str(path):
        return [path]
    if not (found := glob.glob(str(path), recursive=True)):
        raise ValueError(f"{path}: No such file, and none that matches")
    matches = _in_natural_order(map(Path, found))
    return _live(path, list(dict.fromkeys(file for match in matches for file in expand(match))))


class _Shards(Stacked):
    def __init__(self, sizes: Sequence[int], d: int, shard: Callable[[int], VectorFile]) -> None:
        super().__init__(sizes, d, lambda part, numbers: shard(part).unchecked(numbers))
        self._shard = shard

    def place(self, row: int) -> str:
        part, number = self.locate(row)
        return self._shard(part).place(number)


def open_shards(name: str, paths: Sequence[Path], options: Options) -> VectorFile:
    """The rows of `paths` in turn. One is open at a time, as there may be more than a process can hold open."""
    seen: set[str] = set()
    shards: list[Path | VectorFile] = []
    sizes: list[int] = []
    ids, first, lossy = [], None, None
    for path in paths:
        if os.path.realpath(path) in seen:
            raise ValueError(f"{path}: the shard is named twice")
        seen.add(os.path.realpath(path))
        try:
            shard = formats.open_file(path, options)
        except NoVectors:
            continue
        first, lossy = first or shard, lossy or shard.lossy
        if shard.d != first.d:
            raise ValueError(f"{shard.place(0)} has {shard.d} dimensions, but {first.name} has {first.d}")
        if shard.metric != first.metric:
            raise ValueError(f"{shard.name}: its metric is {shard.metric}, but that of {first.name} is {first.metric}")
        if list(map(transform_bytes, shard.transforms)) != list(map(transform_bytes, first.transforms)):
            raise ValueError(f"{shard.name}: its transforms are not those of {first.name}")
        shards.append(shard if isinstance(shard.rows, Spooled) else path)
        sizes.append(len(shard))
        ids.append(shard.ids)
    if first is None:
        raise ValueError(f"{name}: holds no vectors")

    @lru_cache(maxsize=1)
    def reopened(part: int) -> VectorFile:
        kept = shards[part]
        shard = formats.open_file(kept, options) if isinstance(kept, Path) else kept
        if len(shard) != sizes[part]:
            raise ValueError(f"{shard.name}: has changed since it was opened")
        return shard

    all_ids = None
    if any(own is not None for own in ids):
        ends = np.cumsum(sizes)
        numbered = zip(ids, ends - sizes, ends, strict=True)
        all_ids = np.concatenate([np.arange(start, end) if own is None else own for own, start, end in numbered])
    rows = _Shards(sizes, first.d, reopened)
    return VectorFile(
        name, rows, first.metric, ids=all_ids, lossy=lossy, transforms=first.transforms, column=first.column
    )
