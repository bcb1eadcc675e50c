"""Loads the extension that was built for the installed Faiss, and refuses any other Faiss."""

import ctypes
import importlib
import os
import sys
from pathlib import Path
from typing import Any

import faiss

from faiss_rslm import _abi

# Releases that need no extension of their own: the classes that we use are those of another.
_SAME_CLASSES = {"1.14.2": "1.15.0", "1.14.3": "1.15.0"}


def _extension_folder() -> Path:
    """The `_native` beside this file or, for Python started in a checkout that has none, the installed one."""
    package_path = sys.modules["faiss_rslm"].__path__
    for package in (Path(__file__).parent, *(Path(entry, "faiss_rslm") for entry in sys.path)):
        if any(package.glob("_native/v*/native.py")):
            if str(package) not in package_path:
                package_path.append(str(package))
            return package / "_native"
    raise ImportError(f"{Path(__file__).parent} has no compiled extension: run `pip install .` in the checkout")


def extensions() -> dict[str, str]:
    """For each Faiss release that this installation serves, the folder of its extension."""
    folders = (proxy.parent.name for proxy in _extension_folder().glob("v*/native.py"))
    built = {name[1:].replace("_", "."): name for name in folders}
    return {version: built[other] for version, other in _SAME_CLASSES.items() if other in built} | built


def supported_versions() -> list[str]:
    """The Faiss releases that this installation has an extension for."""
    return sorted(extensions(), key=lambda it: tuple(map(int, it.split("."))))


def _foreign_openmp_comes_first() -> bool:
    """Whether the process's global symbols hold an OpenMP runtime that is not the one Faiss runs on.

    That is so once PyTorch has been imported after Faiss. Imported before, its runtime is Faiss's too.
    """
    global_threads = getattr(ctypes.CDLL(None), "omp_get_max_threads", None)
    if global_threads is None:
        return False
    threads, other = faiss.omp_get_max_threads(), global_threads() + 1
    faiss.omp_set_num_threads(other)
    try:
        return bool(global_threads() != other)
    finally:
        faiss.omp_set_num_threads(threads)


def _import(version: str) -> Any:
    name = extensions()[version]
    if _foreign_openmp_comes_first():
        # Deep binding prefers the extension's own dependencies: libfaiss, and through it Faiss's runtime.
        # It also bypasses a preloaded allocator, so it is kept for when it is needed.
        ctypes.CDLL(str(_extension_folder() / name / "_native.abi3.so"), os.RTLD_NOW | os.RTLD_DEEPBIND)
    return importlib.import_module(f"faiss_rslm._native.{name}.native")


def _load() -> Any:
    version, supported = faiss.__version__, supported_versions()
    works_with = f"faiss_rslm works with faiss-cpu {', '.join(supported)}"
    if version not in supported:
        raise ImportError(f"{works_with}, not {version}: run `pip install faiss-cpu=={supported[-1]}`")
    try:
        module = _import(version)
        differences = _abi.differences(module)
    except (ImportError, OSError) as error:  # A library or a symbol is missing.
        differences = [str(error)]
    if differences:
        raise ImportError(
            f"{works_with}. The Faiss in {Path(faiss.__file__).parent} calls itself {version}, but differs from that"
            f" release: {'; '.join(differences[:3])}. For a Faiss from conda or from source, build faiss_rslm against"
            " its headers, with the CMake option RSLM_FAISS_HEADERS."
        )
    try:
        module.kernels_name()
    except RuntimeError as error:
        raise ImportError(str(error)) from None
    return module


native = _load()
