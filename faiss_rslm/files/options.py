"""Finds the options of an index by looking at its class, so that one which Faiss or we add is not forgotten."""

import inspect
import math
from functools import cache
from typing import Any

import faiss

from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.wrappers import children, downcast_index, holds_rslm

# What an index holds, as opposed to how it behaves.
_CONTENTS = ("d", "ntotal", "is_trained", "metric_type", "nlist", "code_size")
# Of types that Python cannot use. Reading one leaks a copy, and prints a complaint.
_OPAQUE = ("rev_map", "use_visited_hashset")
# Options that are no plain values. Assignment copies the two structures, and the pointer as Faiss's clone does.
_COMPOUND = ("cp", "hnsw", "clustering_index")

# The k-means options that every file has, with the ranges of the integers.
_CLUSTERING_INTEGERS = {
    **dict.fromkeys(
        ("niter", "nredo", "min_points_per_centroid", "max_points_per_centroid", "seed"), (-(2**31), 2**31 - 1)
    ),
    "init_method": (0, 2),
    "afkmc2_chain_length": (0, 2**16 - 1),
}
_CLUSTERING_FLAGS = ("spherical", "int_centroids", "update_index", "frozen_centroids", "use_faster_subsampling")


@cache
def _members(kind: Any) -> list[str]:
    """The C++ data members of a class that can be set, less its contents and the flags of ownership."""
    found = inspect.getmembers(kind, lambda member: isinstance(member, property) and inspect.isbuiltin(member.fset))
    return [name for name, _ in found if name not in _CONTENTS + _OPAQUE and not name.startswith("own_")]


def copy_options(original: Any, copy: Any) -> None:
    """Give a copy, at every depth, the options that files leave out. Faiss has cloned the parts that are its own."""
    if not holds_rslm(original):
        return
    original, copy = downcast_index(original), downcast_index(copy)
    for name in _members(copy.__class__):
        value = getattr(original, name, None)
        if value is not None and (name in _COMPOUND or isinstance(value, (int, float, str))):
            setattr(copy, name, value)
    for pair in zip(children(original), children(copy), strict=True):
        copy_options(*pair)


def _other_clustering_defaults() -> dict[str, Any]:
    defaults, named = faiss.ClusteringParameters(), (*_CLUSTERING_INTEGERS, *_CLUSTERING_FLAGS, "verbose")
    values = {name: getattr(defaults, name) for name in _members(faiss.ClusteringParameters) if name not in named}
    return {name: value for name, value in values.items() if isinstance(value, (int, float))}


def save_clustering(cp: Any) -> dict[str, Any]:
    """So that an index which is saved before training trains as the original would."""
    fields = {name: getattr(cp, name) for name in (*_CLUSTERING_INTEGERS, *_CLUSTERING_FLAGS)}
    for name, default in _other_clustering_defaults().items():
        if (value := getattr(cp, name)) != default and math.isfinite(value):
            fields[name] = value
    return fields


def load_clustering(cp: Any, fields: Fields) -> None:
    for name, bounds in _CLUSTERING_INTEGERS.items():
        setattr(cp, name, fields.integer(name, *bounds))
    for name in _CLUSTERING_FLAGS:
        setattr(cp, name, fields.flag(name))
    for name in _other_clustering_defaults().keys() & fields.values.keys():
        try:
            setattr(cp, name, fields.values[name])
        except (TypeError, OverflowError):
            raise FormatError(f"the header's {name!r} is of the wrong type, or out of range") from None
