"""``faiss-rslm info``: what an index file holds, and whether it is whole."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import faiss

from faiss_rslm._escaping import printable
from faiss_rslm._metrics import NAMES
from faiss_rslm.files import read_index
from faiss_rslm.files.reading import verify_path
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm
from faiss_rslm.wrappers import children


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = subparsers.add_parser(
        "info",
        help="describe an index file and verify it",
        description="Verify every checksum and count of an Rslm index file, and print the indexes in it. The codes"
        " are not held in memory. The exit status is 0 only for a sound file.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a file made by faiss_rslm.write_index")
    parser.set_defaults(run=run)


def _describe(index: Any, indent: str = "") -> Iterator[str]:
    facts = {"d": index.d, "metric": NAMES.get(index.metric_type, index.metric_type), "ntotal": index.ntotal}
    if isinstance(index, (IndexIVFRslm, IndexRslm)):
        facts |= {"codec": index.codec, "code_size": index.code_size}
    if isinstance(index, faiss.IndexIVF):
        facts |= {"nlist": index.nlist, "nprobe": index.nprobe}
    if getattr(index, "probe_margin", math.inf) < math.inf:
        facts["probe_margin"] = f"{index.probe_margin:g}"
    if getattr(index, "spill", 0):
        facts["spill"] = f"{index.spill:g}"
    if isinstance(index, faiss.IndexHNSW):
        facts["efSearch"] = index.hnsw.efSearch
    if isinstance(index, faiss.IndexRefine) or "+" in facts.get("codec", ""):
        facts["k_factor"] = f"{index.k_factor:g}"
    words = [f"{name}={value}" for name, value in facts.items()] + ([] if index.is_trained else ["(not trained)"])
    yield f"{indent}{type(index).__name__} {' '.join(words)}"
    for child in children(index):
        yield from _describe(child, indent + "  ")


def run(args: argparse.Namespace) -> int:
    reader = verify_path(args.file)
    index = read_index(args.file, faiss.IO_FLAG_MMAP)
    print(f"{printable(args.file)}: format version {reader.version}, {reader.size:,} bytes, all checksums right")
    if following := args.file.stat().st_size - reader.size:
        print(f"{following:,} other bytes follow the index")
    print("\n".join(_describe(index)))
    return 0
