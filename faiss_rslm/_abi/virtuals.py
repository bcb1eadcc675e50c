"""Reads tables of virtual functions from loaded libraries, and compares those of our subclasses with Faiss's.

It imports nothing of this package, so that tools/faiss_changes.py can run it beside a Faiss that we do not support.
"""

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

# Each of our classes, then its Faiss base, which must have as many slots, then subclasses of Faiss's own that
# name the slots which are pure in that base. None of our classes adds a virtual function.
SUBCLASSES: dict[str, tuple[str, ...]] = {
    "IndexIVFRslm": ("IndexIVF",),
    "IndexRslm": ("Index", "IndexFlat"),
    "IndexTree": ("Index", "IndexFlat"),
    "BlockedInvertedLists": ("InvertedLists", "ArrayInvertedLists"),
    "RslmInvertedListScanner": ("InvertedListScanner",),
    "RangeResultProbe": ("RangeSearchResult",),
    "IDSelectorCached": ("IDSelectorRange",),
}

_WORD = ctypes.sizeof(ctypes.c_void_p)
_RTLD_DL_SYMENT = 1


class Function(NamedTuple):
    owner: str
    signature: str


class _Location(ctypes.Structure):  # Dl_info
    _fields_ = [
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("at", ctypes.c_void_p),
    ]


class _Symbol(ctypes.Structure):  # Elf64_Sym
    _fields_ = [("head", ctypes.c_uint64), ("value", ctypes.c_uint64), ("size", ctypes.c_uint64)]


_process = ctypes.CDLL(None)


def _symbol_at(address: int) -> tuple[bytes, int] | None:
    """The mangled name and the size of the exported symbol that starts at `address`."""
    location, symbol = _Location(), ctypes.POINTER(_Symbol)()
    found = _process.dladdr1(ctypes.c_void_p(address), ctypes.byref(location), ctypes.byref(symbol), _RTLD_DL_SYMENT)
    return (location.name, symbol.contents.size) if found and symbol and location.at == address else None


def _function_at(library: ctypes.CDLL, address: int) -> Function | None:
    """The member function at `address`, or None if it is pure or not exported."""
    symbol = _symbol_at(address)
    if symbol is None or not symbol[0].startswith((b"_ZN", b"_ZTh")):
        return None
    demangle = library["__cxa_demangle"]
    demangle.restype = ctypes.c_void_p
    text = demangle(symbol[0], None, None, None)
    try:
        name, parameters = ctypes.string_at(text).decode().split("(", 1)
    finally:
        _process.free(ctypes.c_void_p(text))
    *_, owner, name = name.split("::")
    return Function(owner, "the destructor" if "~" in name else f"{name}({parameters}")


def read_table(library: ctypes.CDLL, namespace: str, name: str) -> list[Function | None] | None:
    """The function in each slot of a class's table, or None if `library` and what it links export no such table."""
    try:
        start = ctypes.addressof(ctypes.c_char.in_dll(library, f"_ZTVN{len(namespace)}{namespace}{len(name)}{name}E"))
    except ValueError:
        return None
    if (symbol := _symbol_at(start)) is None:
        return None
    slots = (ctypes.c_size_t * (symbol[1] // _WORD)).from_address(start)
    return [_function_at(library, slot) for slot in slots[2:]]  # An offset and the type's information come first.


def differences(extension: ctypes.CDLL) -> Iterator[str]:
    """Yield the first disagreement for each class."""
    for subclass, relatives in SUBCLASSES.items():
        ours = read_table(extension, "faiss_rslm", subclass)
        if ours is None:
            yield f"the extension exports no virtual functions of {subclass}"
            continue
        for name in relatives:
            theirs = read_table(extension, "faiss", name)
            if theirs is None:
                yield f"Faiss exports no virtual functions of {name}"
            elif name == relatives[0] and len(theirs) != len(ours):
                yield f"{name} has {len(theirs)} virtual slots, not {len(ours)}"
            else:
                for slot, (expected, found) in enumerate(zip(ours, theirs, strict=False)):
                    if expected and found and expected.signature != found.signature:
                        yield f"virtual slot {slot} of {name} is {found.signature}, not {expected.signature}"
                        break
