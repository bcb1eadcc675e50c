"""The memory that this process holds, as Linux counts it."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


def _status(field: str) -> int:
    (kibibytes,) = re.findall(rf"^{field}:\s+(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE)
    return 1024 * int(kibibytes)


def _resident() -> int:
    """Once the allocator has given back what is free."""
    ctypes.CDLL(None).malloc_trim(0)
    return _status("VmRSS")


def held_by(make: Callable[[], object]) -> int:
    """The bytes of what ``make`` returns. A first one takes up any memory that is spare, or needed only once."""
    made = [make()]
    before = _resident()
    made.append(make())
    return _resident() - before


def peak_growth(call: Callable[[], Result]) -> tuple[int, Result]:
    """The most bytes that the process gained during ``call``, with the result."""
    before = _resident()
    Path("/proc/self/clear_refs").write_text("5")  # Restarts this process's record of its peak.
    result = call()
    return max(0, _status("VmHWM") - before), result
