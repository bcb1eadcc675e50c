"""What building an index costs."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from faiss_rslm.evaluation import timing

Result = TypeVar("Result")


def processor_seconds(call: Callable[[], Result]) -> tuple[float, Result]:
    """Call once, and return the processor time of all threads with the result. Builds are too long to take turns."""
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def core_seconds(call: Callable[[], Result]) -> tuple[float, Result]:
    """The same on one thread."""
    with timing.faiss_threads(1):
        return processor_seconds(call)
