"""Checks the arguments of an index's methods, for which Faiss has only bare assertions, and passes them on."""

from typing import TYPE_CHECKING, Any

import faiss
import numpy as np

from faiss_rslm._arrays import ShapeError, as_ids, as_rows, check_rows
from faiss_rslm._loader import native

if TYPE_CHECKING:
    _Index: Any
else:
    _Index = object

_search_plain = native._native.search_plain


def _is_tensor(x: Any) -> bool:
    return hasattr(x, "data_ptr")  # which faiss.contrib.torch_utils teaches the inherited methods to take


def _rows(x: Any, d: int, name: str) -> Any:
    if not _is_tensor(x):
        return as_rows(x, d, name)
    check_rows(x, d, name)
    return x


def _ids(ids: Any, count: int | None, name: str) -> Any:
    return ids if _is_tensor(ids) else as_ids(ids, count, name)


def _codes(codes: Any, size: int) -> Any:
    rows = codes if _is_tensor(codes) else np.asarray(codes)
    check_rows(rows, size, "codes")
    return rows


def _count(k: Any) -> int:
    if not isinstance(k, (int, np.integer)):
        raise TypeError(f"k must be an integer, not {type(k).__name__}")
    if k < 1:
        raise ShapeError(f"k must be at least 1, not {k}")
    return int(k)


def _check_outputs(options: dict[str, Any], shape: tuple[int, int]) -> None:
    for name, dtype in (("D", "float32"), ("I", "int64")):
        out = options.get(name)
        if isinstance(out, np.ndarray) and not (out.shape == shape and out.dtype == dtype and out.flags.carray):
            raise ShapeError(f"{name} must be a writable, C-ordered {dtype} array of shape {shape}")


class CheckedCalls(_Index):
    """Goes before a `faiss.Index` among the bases of a class."""

    def train(self, x: Any, **options: Any) -> None:
        super().train(_rows(x, self.d, "x"), **options)

    def add(self, x: Any, *args: Any, **options: Any) -> None:
        super().add(_rows(x, self.d, "x"), *args, **options)

    def add_with_ids(self, x: Any, ids: Any, *args: Any, **options: Any) -> None:
        x = _rows(x, self.d, "x")
        super().add_with_ids(x, _ids(ids, len(x), "ids"), *args, **options)

    def search(self, x: Any, k: int, *, params: Any = None, **options: Any) -> Any:
        if not options and (found := _search_plain(self, x, k, params)):  # the usual call, straight to C++
            return found
        return self._checked_search(x, k, params, options)

    def _checked_search(self, x: Any, k: int, params: Any, options: dict[str, Any]) -> Any:
        x, k = _rows(x, self.d, "x"), _count(k)
        _check_outputs(options, (len(x), k))
        if params is not None:
            options["params"] = params
        return super().search(x, k, **options)

    def search_and_reconstruct(self, x: Any, k: int, **options: Any) -> Any:
        x, k = _rows(x, self.d, "x"), _count(k)
        _check_outputs(options, (len(x), k))
        return super().search_and_reconstruct(x, k, **options)

    def range_search(self, x: Any, thresh: float, **options: Any) -> Any:
        return super().range_search(_rows(x, self.d, "x"), thresh, **options)

    def remove_ids(self, x: Any) -> Any:
        return super().remove_ids(x if isinstance(x, faiss.IDSelector) else _ids(x, None, "ids"))

    def sa_encode(self, x: Any, codes: Any = None) -> Any:
        return super().sa_encode(_rows(x, self.d, "x"), codes)

    def sa_decode(self, codes: Any, x: Any = None) -> Any:
        return super().sa_decode(_codes(codes, self.sa_code_size()), x)

    def add_sa_codes(self, codes: Any, ids: Any = None) -> None:
        codes = _codes(codes, self.sa_code_size())
        super().add_sa_codes(codes, None if ids is None else _ids(ids, len(codes), "ids"))


class CheckedIVFCalls(CheckedCalls):
    """Goes before a `faiss.IndexIVF`."""

    def update_vectors(self, keys: Any, x: Any) -> None:
        x = _rows(x, self.d, "x")
        super().update_vectors(_ids(keys, len(x), "keys"), x)

    def search_preassigned(self, x: Any, k: int, Iq: Any, Dq: Any, **options: Any) -> Any:
        x, k = _rows(x, self.d, "x"), _count(k)
        _check_outputs(options, (len(x), k))
        self._check_lists(Iq, len(x))
        return super().search_preassigned(x, k, Iq, Dq, **options)

    def range_search_preassigned(self, x: Any, thresh: float, Iq: Any, Dq: Any, **options: Any) -> Any:
        x = _rows(x, self.d, "x")
        self._check_lists(Iq, len(x))
        return super().range_search_preassigned(x, thresh, Iq, Dq, **options)

    def _check_lists(self, lists: Any, count: int) -> None:
        if tuple(np.shape(lists)) != (count, self.nprobe):
            raise ShapeError(f"Iq must have shape (n, nprobe) = {count, self.nprobe}, not {np.shape(lists)}")
