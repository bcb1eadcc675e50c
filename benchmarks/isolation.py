"""Run a measurement in a new Python process, for what is fixed at import or spoiled by earlier allocations."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar
from unittest.mock import patch

Result = TypeVar("Result")


def in_new_process(call: Callable[[], Result], environment: Mapping[str, str] | None = None) -> Result:
    """Return ``call()`` from a process that starts with ``environment`` added to ours. ``call`` must pickle."""
    spawn = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, environment or {}), ProcessPoolExecutor(1, spawn) as pool:
        return pool.submit(call).result()
