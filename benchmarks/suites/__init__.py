"""The suites. Each is a module whose ``run(options)`` returns a ``Report``.

One that needs much besides its timing also has ``prepare(options)``, which leaves that in the cache.
"""

from importlib import import_module

_NAMES = (
    "equal_recall",
    "tuned",
    "scanned",
    "b_codes",
    "b_speed",
    "training",
    "tree",
    "growth",
    "copies",
    "large",
    "stress",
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
