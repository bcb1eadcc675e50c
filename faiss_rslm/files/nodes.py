"""Turns a tree of indexes into a header and sections, and back. The original is only ever read."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from faiss_rslm import _stock
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import FaissPart, Section, Sections
from faiss_rslm.files import rslm_nodes as ours
from faiss_rslm.files import tree_node
from faiss_rslm.wrappers import children, downcast_index, holds_rslm
from faiss_rslm.wrappers.table import WRAPPERS

_DEEPEST = 64


class _Kind(NamedTuple):
    children: tuple[str, ...]  #: their names in the header, in the order of `wrappers.children` and of their sections
    save: Callable[[Any, list[Section]], dict[str, Any]]
    load: Callable[..., Any]
    features: tuple[str, ...] = ()  #: what `save` may list under "uses": see `Fields.features`


def _save_faiss(index: Any, sections: list[Section]) -> dict[str, Any]:
    sections.append(FaissPart(partial(_stock.write_index, index), partial(_stock.clone_index, index)))
    return {}


def _load_faiss(fields: Fields, sections: Sections) -> Any:
    return sections.faiss_part(_stock.read_index, "Faiss index")


_KINDS = {
    "Faiss": _Kind((), _save_faiss, _load_faiss),
    "IndexRslm": _Kind((), ours.save_flat, ours.load_flat, ours.FLAT_FEATURES),
    "IndexIVFRslm": _Kind(("quantizer",), ours.save_ivf, ours.load_ivf, ours.IVF_FEATURES),
    "IndexTree": _Kind((), tree_node.save, tree_node.load),
    **{
        row.kind.__name__: _Kind(tuple(row.parts), row.format.save, partial(row.format.load, row.kind))
        for row in WRAPPERS
        if row.parts and row.format
    },
}
_TYPES = _KINDS | {f"{name}+": kind for name, kind in _KINDS.items() if kind.features}


def _kind_name(index: Any) -> str:
    if not holds_rslm(index):
        return "Faiss"
    for kind in type(index).__mro__:
        if kind.__name__ in _KINDS:
            return str(kind.__name__)
    raise RuntimeError(f"cannot save or clone an {type(index).__name__} that holds an Rslm index: save its parts")


def save(index: Any, sections: list[Section], depth: int = 0) -> dict[str, Any]:
    """Return the header's node for `index`, and append its sections: its children's first, then its own."""
    if depth > _DEEPEST:
        raise RuntimeError(f"cannot save indexes that are nested more than {_DEEPEST} deep")
    index = downcast_index(index)
    name = _kind_name(index)
    kind = _KINDS[name]
    held = children(index) if kind.children else []
    if len(held) != len(kind.children):
        raise RuntimeError(f"cannot save an {name} without its {' and '.join(kind.children)}")
    nodes = {field: save(child, sections, depth + 1) for field, child in zip(kind.children, held, strict=True)}
    fields = kind.save(index, sections)
    if not math.isfinite(fields.get("k_factor", 1)):
        raise RuntimeError(f"cannot save a k_factor of {fields['k_factor']}")
    if uses := fields.pop("uses", None):
        return {"type": f"{name}+", "uses": uses, **fields, **nodes}
    return {"type": name, **fields, **nodes}


def load(node: Fields, sections: Sections, depth: int = 0) -> Any:
    """Build the index that `node` describes. It owns all its parts."""
    if depth > _DEEPEST:
        raise FormatError(f"the header nests indexes more than {_DEEPEST} deep")
    kind = node.choice("type", _TYPES)
    for feature in node.features():
        if feature not in kind.features:
            raise FormatError(f"the index uses {feature!r}, unknown to this release: upgrade faiss_rslm")
    held = [load(node.object(field), sections, depth + 1) for field in kind.children]
    return kind.load(node, sections, *held)
