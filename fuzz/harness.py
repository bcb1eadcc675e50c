"""What the targets share: limits, a scratch corpus, and the command line."""

import resource
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import atheris
import faiss

MEMORY = 3 << 30


def run(target: Callable[[bytes], None], seeds: Iterable[bytes], **options: Any) -> None:
    """Fuzz for as many seconds as the command line says, or replay the file that it names.

    An input that fails is left in the working directory, as crash-*, timeout-* or oom-*.
    """
    if len(sys.argv) < 2:
        sys.exit("give the number of seconds to fuzz for, or a file to replay")
    faiss.omp_set_num_threads(1)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    with tempfile.TemporaryDirectory(prefix="rslm-fuzz-") as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        work = [f"-max_total_time={sys.argv[1]}", corpus] if sys.argv[1].isdigit() else [sys.argv[1]]
        limits = ["-timeout=120", f"-rss_limit_mb={MEMORY >> 20}"]
        atheris.Setup([sys.argv[0], *limits, *work, *sys.argv[2:]], target, **options)
        atheris.Fuzz()
