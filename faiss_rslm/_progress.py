"""Progress bars."""

from typing import Any

from tqdm.auto import tqdm


def progress_bar(total: int, doing: str, unit: str, shown: bool) -> Any:
    """A bar that appears only on a terminal or in a notebook."""
    return tqdm(total=total, desc=doing, unit=unit, unit_scale=total >= 1000, disable=None if shown else True)
