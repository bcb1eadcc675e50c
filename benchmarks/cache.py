"""Keep slow results on disk, such as ground truth, centroids and the peers' indexes."""

from __future__ import annotations

import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import faiss
import numpy as np
from numpy.typing import NDArray

from benchmarks.builds import processor_seconds

Value = TypeVar("Value")


def path_of(folder: Path, key: str) -> Path:
    return folder / re.sub(r"[^\w.+-]", "_", key)


def cached(
    folder: Path,
    key: str,
    build: Callable[[], Value],
    save: Callable[[Value, str], object],
    load: Callable[[str], Value],
) -> Value:
    """Load ``key`` from ``folder``, after building and saving it if it is not there. Put versions in the key."""
    path = path_of(folder, key)
    if not path.exists():
        print(f"building {folder.name}: {key}", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            partial = Path(scratch) / path.name
            save(build(), str(partial))
            partial.replace(path)
    return load(str(path))


def cached_array(folder: Path, key: str, build: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    return cached(folder, f"{key}.npy", build, lambda array, path: np.save(path, array), np.load)


def faiss_key(key: str) -> str:
    return f"faiss-{faiss.__version__}-{key}"


def cached_index(
    folder: Path,
    key: str,
    build: Callable[[], Value],
    save: Callable[[Value, str], object],
    load: Callable[[str], Value],
) -> tuple[Value, float]:
    """As ``cached``, with the processor time that the build took."""
    note = path_of(folder, f"{key}.seconds")

    def timed_build() -> Value:
        seconds, index = processor_seconds(build)
        note.write_text(str(seconds))
        return index

    return cached(folder, key, timed_build, save, load), float(note.read_text())
