"""Puts this package's functions on the `faiss` module, for code that calls them there."""

from typing import Any

import faiss

from faiss_rslm.factory import index_factory
from faiss_rslm.files import clone_index, deserialize_index, read_index, serialize_index, write_index
from faiss_rslm.wrappers import downcast_index

_FUNCTIONS = (index_factory, write_index, read_index, serialize_index, deserialize_index, clone_index, downcast_index)
_replaced: dict[str, Any] = {}


def register() -> None:
    """Make `faiss.index_factory`, `faiss.read_index` and their kin handle Rslm too. A second call does nothing.

    Names that were bound earlier, as by `from faiss import read_index`, keep Faiss's own function.
    """
    for function in _FUNCTIONS:
        name = function.__name__
        if getattr(faiss, name) is not function:
            _replaced[name] = getattr(faiss, name)
            setattr(faiss, name, function)


def unregister() -> None:
    """Put back what `register` replaced. Existing indexes keep working."""
    while _replaced:
        setattr(faiss, *_replaced.popitem())
