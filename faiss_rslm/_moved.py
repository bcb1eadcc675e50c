"""Keeps former names importable. A moved module is the very module that it has become."""

import importlib
import sys

MOVED = {
    "tree": "wrappers.walking",
    "wrapping": "wrappers.owning",
    "guards": "wrappers.guards",
    "files.wrapper_nodes": "wrappers.saving",
    "tuning.nearest": "neighbors.nearest",
    "files.container": "container.framing",
    **{
        f"files.{name}": f"container.{name}"
        for name in ("atomic", "copying", "errors", "fields", "lists", "sections", "sources")
    },
}

#: Names that a module no longer uses itself: the module that had them, the one that has them now, and the names.
MOVED_NAMES = [
    ("scaling.chunks", "vector_files", "Paths VectorFile as_file open_vectors"),
    ("scaling.chunks", "_arrays", "as_floats as_ids"),
    ("tuning.truth", "tuning.sampling", "Queries draw_queries"),
    ("readers.columns", "readers.ids", "as_id as_id_array"),
    ("readers.tables", "readers.id_files", "read_integers"),
]


def _alias(old: str, new: str) -> None:
    package, _, name = old.rpartition(".")
    sys.modules[old] = importlib.import_module(new)
    setattr(importlib.import_module(package), name, sys.modules[old])


for _old, _new in MOVED.items():
    _alias(f"faiss_rslm.{_old}", f"faiss_rslm.{_new}")
for _old, _new, _names in MOVED_NAMES:
    _home = vars(importlib.import_module(f"faiss_rslm.{_new}"))
    vars(importlib.import_module(f"faiss_rslm.{_old}")).update({name: _home[name] for name in _names.split()})
