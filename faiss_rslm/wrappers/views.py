"""Faiss's views of inverted lists, which may show less than the lists behind them hold."""

from collections.abc import Callable
from itertools import count, takewhile
from typing import Any

from faiss_rslm._loader import native
from faiss_rslm._stock import untyped as faiss


def _stacked(view: Any) -> list[Any]:
    return list(takewhile(bool, (native.stacked_lists(view.ils, number) for number in count())))


#: The lists behind each kind of view.
_BEHIND: dict[type, Callable[[Any], list[Any]]] = {
    faiss.CappedInvertedLists: lambda view: [view.il0],
    faiss.StopWordsInvertedLists: lambda view: [view.il0],
    faiss.MaskedInvertedLists: lambda view: [view.il0, view.il1],
    faiss.SliceInvertedLists: lambda view: [view.il],
    faiss.HStackInvertedLists: _stacked,
    faiss.VStackInvertedLists: _stacked,
}


def side_by_side(lists: Any) -> list[Any]:
    """The parts of an `HStackInvertedLists`. Any other kind has none."""
    view = faiss.downcast_InvertedLists(lists)
    return _stacked(view) if type(view) is faiss.HStackInvertedLists else []


def hiding_view(lists: Any) -> str | None:
    """The class of a view in `lists`, at any depth, that hides vectors; or None if there is none."""
    view = faiss.downcast_InvertedLists(lists)
    behind = _BEHIND[type(view)](view) if type(view) in _BEHIND else []
    if behind and view.compute_ntotal() < sum(part.compute_ntotal() for part in behind):
        return type(view).__name__
    return next(filter(None, map(hiding_view, behind)), None)
