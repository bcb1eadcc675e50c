"""The codec alone, on NumPy arrays."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_rslm._arrays import as_floats, as_ids, as_rows, check_rows
from faiss_rslm._loader import native


def _pointer(array: NDArray[Any] | None) -> Any:
    return None if array is None else faiss.swig_ptr(array)


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ValueError(str(error)) from None


class RslmCodec:
    """Codes vectors of `d` coordinates, whole or relative to any approximation of them.

    `codec` is a name such as "Rslm2G". With `projected=False`, G codes are made by the paper's rule; both kinds
    decode alike. For the paper's codecs nothing is trained, and two made with the same arguments are interchangeable.
    A B code, such as "Rslm48B", needs `train`, and pickles with what it has learnt.
    """

    def __init__(self, d: int, codec: str, projected: bool = True) -> None:
        self._d = operator.index(d)
        self._codec = codec
        self.projected = projected
        with _as_value_errors():
            self._native = native.BatchCodec(self._d, codec)

    @property
    def d(self) -> int:
        return self._d

    @property
    def codec(self) -> str:
        return self._codec

    @property
    def code_size(self) -> int:
        """Bytes of one code, scales included."""
        return int(self._native.code_size())

    @property
    def is_trained(self) -> bool:
        return bool(self._native.is_trained())

    def train(self, x: ArrayLike, approx: ArrayLike | None = None) -> None:
        """Learn a B code's axes for what `approx`, or else the mean of `x`, leaves over. Other codecs ignore this.

        The mean stands in wherever `approx` is left out later. Codes from an earlier training lose their meaning.
        """
        vectors = as_rows(x, self.d, "x")
        anchors = self._anchors(approx, len(vectors))
        trained = native.BatchCodec(self.d, self.codec)  # a new one, as other threads may be using the old
        with _as_value_errors():
            trained.train(len(vectors), _pointer(vectors), _pointer(anchors), bool(self.projected))
        self._native = trained

    def encode(self, x: ArrayLike, approx: ArrayLike | None = None) -> NDArray[np.uint8]:
        """Return one row of `code_size` bytes for each row of `x`, coding what `approx` leaves over."""
        vectors = as_rows(x, self.d, "x")
        anchors = self._anchors(approx, len(vectors))
        codes = np.empty((len(vectors), self.code_size), np.uint8)
        with _as_value_errors():
            self._native.encode(len(codes), _pointer(vectors), _pointer(anchors), bool(self.projected), _pointer(codes))
        return codes

    def decode(self, codes: ArrayLike, approx: ArrayLike | None = None) -> NDArray[np.float32]:
        """Return the reconstructions. `approx` must be the one that `encode` was given."""
        rows = self._rows(codes)
        anchors = self._anchors(approx, len(rows))
        x = np.empty((len(rows), self.d), np.float32)
        with _as_value_errors():
            self._native.decode(len(rows), _pointer(rows), _pointer(anchors), _pointer(x))
        return x

    def inner_products(
        self, query: ArrayLike, codes: ArrayLike, ids: ArrayLike | None = None, approx_scores: ArrayLike | None = None
    ) -> NDArray[np.float32]:
        """Return the inner products of one query with the reconstructions of `codes[ids]`, without decoding them.

        `ids` defaults to all rows. For codes made with `approx`, `approx_scores` must be `approx[ids] @ query`:
        the scores that the first stage has already worked out.
        """
        vector = as_floats(query, "query")
        if vector.shape not in ((self.d,), (1, self.d)):
            raise ValueError(f"query must have shape ({self.d},), not {vector.shape}")
        if not np.isfinite(vector).all():
            raise ValueError("query holds NaN or infinity")
        rows = self._rows(codes)
        chosen = None if ids is None else _row_numbers(ids, len(rows))
        scores = np.empty(len(rows if chosen is None else chosen), np.float32)
        known = None if approx_scores is None else as_floats(approx_scores, "approx_scores")
        if known is not None and known.shape != scores.shape:
            raise ValueError(
                f"approx_scores must have shape {scores.shape}, one for each row scored, not {known.shape}"
            )
        with _as_value_errors():
            self._native.inner_products(
                _pointer(vector), _pointer(rows), len(scores), _pointer(chosen), _pointer(known), _pointer(scores)
            )
        return scores

    def _anchors(self, approx: ArrayLike | None, count: int) -> NDArray[np.float32] | None:
        if approx is None:
            return None
        anchors = as_rows(approx, self.d, "approx")
        if len(anchors) != count:
            raise ValueError(f"approx must have {count} rows, one for each vector, not {len(anchors)}")
        return anchors

    def _rows(self, codes: ArrayLike) -> NDArray[np.uint8]:
        rows = np.ascontiguousarray(codes)
        if rows.dtype != np.uint8:
            raise TypeError(f"codes must be uint8, not {rows.dtype}")
        check_rows(rows, self.code_size, "codes")
        return rows

    def _training(self) -> bytes | None:
        return self._native._training() if "B" in self.codec and self.is_trained else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.d, self.codec, self.projected), self._training()

    def __setstate__(self, training: bytes) -> None:
        with _as_value_errors():
            self._native._set_training(_pointer(np.frombuffer(training, np.uint8)), len(training))

    def __repr__(self) -> str:
        return f"RslmCodec({self.d}, {self.codec!r}, projected={self.projected})"


def _row_numbers(ids: ArrayLike, count: int) -> NDArray[np.int64]:
    given = np.asarray(ids)
    if given.ndim != 1:
        raise ValueError(f"ids must have one dimension, not shape {given.shape}")
    if given.dtype == object:
        given = as_ids(given, None, "ids")
    if given.size and given.dtype.kind not in "iu":
        raise TypeError(f"ids must be integers, not {given.dtype}")
    numbers = np.ascontiguousarray(given, dtype=np.int64)
    outside = numbers.view(np.uint64) >= count
    if outside.any():
        raise IndexError(f"id {given[outside.argmax()]} is not among the {count} codes")
    return numbers
