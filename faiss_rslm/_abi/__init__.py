"""Holds what an extension was compiled to expect against the Faiss that is loaded.

Faiss's wheels have no headers, and its classes change even in patch releases. An extension that disagrees with the
library would corrupt memory, so import compares the two first, and calls no function of Faiss's classes to do so.
"""

import ctypes
from typing import Any

from faiss_rslm._abi import fields, virtuals


def differences(native: Any) -> list[str]:
    """Describe each disagreement between the SWIG module `native` and the loaded Faiss."""
    return [*virtuals.differences(ctypes.CDLL(native._native.__file__)), *fields.differences(native)]
