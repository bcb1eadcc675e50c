"""The suites. Each is a module whose ``run(options)`` returns Markdown by the name of its region under docs/."""

from importlib import import_module

_NAMES = (
    "search",
    "scann",
    "curves",
    "avx2",
    "recall",
    "variants",
    "calls",
    "mapped",
    "two_stage",
    "k_factor",
    "flat",
    "scan",
    "random_access",
    "codec",
    "threads",
    "memory",
    "quality",
    "exhaustive",
)

SUITES = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
