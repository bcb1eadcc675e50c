"""How an index numbers its vectors, and which changes it takes: what a converted one should keep, or own up to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import faiss

from faiss_rslm._stock import untyped
from faiss_rslm.auto.filling import ivf_of
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm
from faiss_rslm.tuning.knobs import search_path
from faiss_rslm.vector_files import VectorFile

_RENUMBERS = "renumbers the later vectors"
_KEEPS_IDS = "keeps the other ids"
_POSITIONAL = (faiss.IndexFlatCodes, faiss.IndexFastScan, IndexRslm)


@dataclass(frozen=True)
class Habits:
    """Which calls work. `removal` is what `remove_ids` does, or None; `selects`, whether it takes every selector."""

    removal: str | None
    selects: bool
    adds: bool
    adds_with_ids: bool
    reconstructs: bool


def _layers(index: Any) -> list[Any]:
    return [layer for layer in search_path(index) if not isinstance(layer, faiss.IndexPreTransform)]


def looks_up_ids(index: Any) -> bool:
    """Whether `index` has been given a table for `reconstruct`."""
    ivf = ivf_of(index)
    return any(isinstance(layer, faiss.IndexIDMap2) for layer in _layers(index)) or (
        ivf is not None and not ivf.direct_map.no()
    )


def adds_both_ways(index: Any) -> bool:
    """Only an IVF index keeps its ids through a removal, and yet numbers what `add` brings."""
    return isinstance(_layers(index)[0], faiss.IndexIVF)


def _reconstructs(index: Any, file: VectorFile) -> bool:
    try:
        index.reconstruct(0 if file.ids is None else int(file.ids[0]))
    except RuntimeError:
        return False
    return True


def habits_of(index: Any, file: VectorFile) -> Habits:
    """Of an index that holds the rows of `file`."""
    layers = _layers(index)
    has_map = isinstance(layers[0], faiss.IndexIDMap)
    core, reconstructs = layers[has_map], _reconstructs(index, file)
    if isinstance(core, faiss.IndexIVF):
        kind = core.direct_map.type
        is_open = kind != untyped.DirectMap.Array
        selects = kind == untyped.DirectMap.NoMap or isinstance(core, IndexIVFRslm)
        removal = "mixes up the other ids" if has_map else _KEEPS_IDS
        return Habits(removal if is_open else None, selects, not has_map, has_map or is_open, reconstructs)
    if isinstance(core, faiss.IndexShards):
        return Habits(None, False, False, not core.successive_ids, reconstructs)
    grows = not isinstance(core, (faiss.IndexNSG, faiss.IndexNNDescent))
    removal = _KEEPS_IDS if has_map else _RENUMBERS
    return Habits(
        removal if isinstance(core, _POSITIONAL) else None, True, grows and not has_map, grows and has_map, reconstructs
    )


def differences(old: Habits, new: Habits) -> str | None:
    """A warning of each call that worked and now raises, or does something else."""
    found = []
    if old.removal in (_RENUMBERS, _KEEPS_IDS):
        if new.removal is None:
            found.append("remove_ids raises")
        elif new.removal != old.removal:
            found.append(f"remove_ids {new.removal}, where the old one {old.removal}")
        elif old.selects and not new.selects:
            found.append("remove_ids takes an array of ids, and no other selector")
    if old.adds and not new.adds:
        found.append("add raises" + ", as it needs add_with_ids" * new.adds_with_ids)
    if old.adds_with_ids and not new.adds_with_ids:
        found.append("add_with_ids raises")
    if old.reconstructs and not new.reconstructs:
        found.append("reconstruct raises" + " until it has a direct map" * (new.adds and new.adds_with_ids))
    if not found:
        return None
    string = "Rslm4" if not old.adds_with_ids else "IVF1,Rslm4G" if old.adds else "IDMap2,Rslm4"
    return f"The new index differs from the old: {'; '.join(found)}. With a string such as {string!r} it would not."
