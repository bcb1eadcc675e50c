"""The suites. Each is a module with its usual ``SETS``, whose ``run(name, options)`` returns one set's table.

``prepare(name, options)``, where there is one, fills the cache with all that does not depend on this package.
"""

from importlib import import_module

_NAMES = ("equal_recall", "target", "writing", "growth", "same_bits", "b_codes", "quality")

SUITES = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
