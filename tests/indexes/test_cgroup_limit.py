"""The limit on memory is that of the process's own cgroup, or of any above it."""

import os
import re
import subprocess
from pathlib import Path

from samples import python

# Preloaded, it shows a process the cgroups under $CGROUP_ROOT in place of the machine's.
REDIRECT = """
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern "C" FILE* fopen(const char* path, const char* mode) {
    char moved[4096];
    if (strstr(path, "/proc/self/cgroup") == path || strstr(path, "/sys/fs/cgroup") == path) {
        snprintf(moved, sizeof moved, "%s%s", getenv("CGROUP_ROOT"), path);
        path = moved;
    }
    return reinterpret_cast<decltype(&fopen)>(dlsym(RTLD_NEXT, "fopen"))(path, mode);
}
"""
SCRIPT = """
    import os, sys
    import faiss_rslm

    for root in sys.argv[1:]:
        os.environ["CGROUP_ROOT"] = root
        try:
            faiss_rslm.index_factory(4096, "IVF2000000000,Rslm4G")
        except RuntimeError as error:
            print(error)
    """
LOW, HIGH = 300_000_000, 900_000_000

# What the process's list of cgroups says, and the files that hold limits.
MACHINES = {
    "systemd": ("0::/a.slice/b.scope", {"a.slice/memory.max": HIGH, "a.slice/b.scope/memory.max": LOW}),
    "slurm": ("0::/job 1/step:0", {"job 1/memory.max": LOW, "job 1/step:0/memory.max": "max", "job/memory.max": 1}),
    "version 1": (
        "5:cpu:/other\n4:blkio,memory:/job\n0::/",
        {"memory/job/memory.limit_in_bytes": LOW, "memory/other/memory.limit_in_bytes": 1},
    ),
    "container": ("0::/", {"memory.max": LOW}),
    "container that is told its host's path": ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": LOW}),
}


def test_the_lowest_limit_above_the_process_counts(tmp_path, monkeypatch):
    library = tmp_path / "redirect.so"
    compiling = ["g++", "-shared", "-fPIC", "-xc++", "-", "-o", library, "-ldl"]
    subprocess.run(compiling, input=REDIRECT, text=True, check=True)
    for name, (groups, limits) in MACHINES.items():
        files = {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{file}": limit for file, limit in limits.items()}}
        for file, content in files.items():
            (path := tmp_path / name / file).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")
    monkeypatch.setenv("CGROUP_ROOT", str(tmp_path))
    monkeypatch.setenv("LD_PRELOAD", f"{os.environ.get('LD_PRELOAD', '')} {library}")

    result = python(SCRIPT, *(tmp_path / name for name in MACHINES))
    assert result.returncode == 0, result.stderr
    swap = 1024 * int(re.search(r"SwapTotal: +(\d+)", Path("/proc/meminfo").read_text())[1])
    found = dict(zip(MACHINES, re.findall(r"limited to (\S+) GB", result.stdout), strict=True))
    assert found == dict.fromkeys(MACHINES, f"{(LOW + swap) / 1e9:.1f}")
