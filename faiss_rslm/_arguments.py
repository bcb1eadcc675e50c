"""Checks of arguments that are no arrays."""

import operator


def check_count(count: int | None, name: str) -> None:
    if count is not None and operator.index(count) < 1:
        raise ValueError(f"{name} must be at least 1, not {count}")
