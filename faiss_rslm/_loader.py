"""Loads the extension that was built for the installed Faiss."""

import importlib
from pathlib import Path
from typing import Any

import faiss


def supported_versions() -> list[str]:
    """The Faiss releases that this installation has an extension for."""
    folders = (Path(__file__).parent / "_native").glob("v*")
    return sorted(folder.name[1:].replace("_", ".") for folder in folders)


def _load() -> Any:
    version = faiss.__version__
    if version not in supported_versions():
        raise ImportError(f"faiss_rslm works with faiss-cpu {', '.join(supported_versions())}, not {version}")
    module = importlib.import_module(f"faiss_rslm._native.v{version.replace('.', '_')}.native")
    try:
        module.simd_level()
    except RuntimeError as error:
        raise ImportError(str(error)) from None
    return module


native = _load()
