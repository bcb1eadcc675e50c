"""Describe the hardware and software that a run measures."""

from __future__ import annotations

import os
import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import faiss

from benchmarks.libraries import PACKAGES
from faiss_rslm._loader import native


def cpu() -> str:
    with suppress(OSError, KeyError):
        pairs = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        info = {key.strip(): value.strip() for key, _, value in pairs}
        return f"{info['model name']} (family {info['cpu family']}, model {info['model']})"
    return platform.processor() or platform.machine()


def simd_level() -> str:
    return str(native.kernels_name())


def simd_levels() -> str:
    return f"Rslm on {simd_level()}, Faiss on {faiss.SIMDConfig.get_level_name()}"


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"{package} not installed"


def describe() -> str:
    caches = sorted(Path("/sys/devices/system/cpu/cpu0/cache").glob("index*/size"))
    facts = [f"{os.cpu_count()} logical cores"]
    if caches:
        facts.append(f"{int(caches[-1].read_text().strip().rstrip('K')) / 1024:g} MiB of last-level cache")
    facts.append(f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB of memory")
    facts.append(simd_levels())
    facts.append(f"{platform.system()} {platform.machine()}, Python {platform.python_version()}")
    facts.append(", ".join([f"Faiss {faiss.__version__}", *map(_version, ("numpy", *PACKAGES))]))
    return "; ".join(facts)
