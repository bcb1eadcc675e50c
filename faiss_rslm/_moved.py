"""Keeps the former names of modules importable. Each is the very module that it has become."""

import importlib
import sys

MOVED = {
    "tree": "wrappers.walking",
    "wrapping": "wrappers.owning",
    "guards": "wrappers.guards",
    "files.wrapper_nodes": "wrappers.saving",
    "files.container": "container.framing",
    **{
        f"files.{name}": f"container.{name}"
        for name in ("atomic", "copying", "errors", "fields", "lists", "sections", "sources")
    },
}


def _alias(old: str, new: str) -> None:
    package, _, name = old.rpartition(".")
    sys.modules[old] = importlib.import_module(new)
    setattr(importlib.import_module(package), name, sys.modules[old])


for _old, _new in MOVED.items():
    _alias(f"faiss_rslm.{_old}", f"faiss_rslm.{_new}")
