"""Measures where Faiss keeps its fields, by letting its own accessors loose on scratch memory."""

import ctypes
from collections.abc import Collection, Iterator
from typing import Any

import faiss

_SCRATCH_BYTES = 1 << 14  # far more than any of the classes takes
_ZEROS = {"pointer": None, "bool": False, "char": "\0", "number": 0}


def _wrapped_fields(owner: str, owners: Collection[str]) -> dict[str, property]:
    """The properties that SWIG made for a class's fields, and for those that it inherits from none of `owners`."""
    bases = [it for it in getattr(faiss, owner, object).__mro__ if it.__name__ == owner or it.__name__ not in owners]
    members = (item for base in bases for item in vars(base).items())
    return {name: it for name, it in members if isinstance(it, property) and isinstance(it.fget, type(len))}


def _measure(native: Any, owner: str, field: Any, kind: str) -> tuple[int, int | None]:
    """The field's offset and, where that shows, its size. Raises TypeError if it is not of that kind."""
    scratch = ctypes.create_string_buffer(_SCRATCH_BYTES)
    pointer = native.pointer_to(f"faiss::{owner} *", ctypes.addressof(scratch))
    if kind == "object":  # Its getter gives its address.
        return int(field.fget(pointer).this) - ctypes.addressof(scratch), None
    ctypes.memset(scratch, 0xFF, _SCRATCH_BYTES)
    field.fset(pointer, _ZEROS[kind])
    return scratch.raw.find(0), scratch.raw.count(0)


def differences(native: Any) -> Iterator[str]:
    """Yield a line for each field that is missing, new, or not where the SWIG module `native` expects it."""
    if native.pointer_to("faiss::IndexIVF *", 0x1000) is None:
        yield "its Python module was made by a SWIG that shares no types with ours"
        return
    declared = native.declared_fields()
    owners = dict.fromkeys(row[0] for row in declared)
    wrapped = {owner: _wrapped_fields(owner, owners) for owner in owners}
    for owner, name, kind, offset, size in declared:
        if (field := wrapped[owner].pop(name, None)) is None:
            yield f"{owner} has no field {name}"
        elif kind != "opaque":
            try:
                found_offset, found_size = _measure(native, owner, field, kind)
            except (TypeError, ValueError):
                yield f"{owner}.{name} is not a {kind}"
                continue
            if found_offset != offset:
                yield f"{owner}.{name} is at byte {found_offset}, not {offset}"
            elif found_size not in (None, size):
                yield f"{owner}.{name} has {found_size} bytes, not {size}"
    if not native.built_from_faiss_headers():  # Real headers have every field, listed by us or not.
        yield from (f"{owner} has a new field {name}" for owner, rest in wrapped.items() for name in rest)
