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
from faiss_rslm._target import target_of
from faiss_rslm.auto.outgrowing import outgrown
from faiss_rslm.auto.rebalancing import why_not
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


def _remarks(index: Any) -> Iterator[str]:
    if isinstance(index, (IndexIVFRslm, IndexRslm)) and (target := target_of(index)):
        held = [getattr(index, name, getattr(target, name)) for name in ("nprobe", "probe_margin", "k_factor")]
        by_hand = held != [target.nprobe, target.probe_margin, target.k_factor]
        overruled = " (overruled by settings made by hand)" * by_hand
        yield f"target_recall={target.recall:g}{overruled}; the codes allow a recall@10 of about {target.ceiling():.1%}"
    if isinstance(index, IndexIVFRslm) and (how := outgrown(index)):
        yield f"It has outgrown its lists: {how}. {why_not(index) or 'faiss-rslm rebalance mends that'}."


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
    facts |= {name: value for name in ("links", "by_distance") if (value := getattr(index, name, 0))}
    if isinstance(index, faiss.IndexHNSW):
        facts["efSearch"] = index.hnsw.efSearch
    if isinstance(index, faiss.IndexRefine) or "+" in facts.get("codec", ""):
        facts["k_factor"] = f"{index.k_factor:g}"
    words = [f"{name}={value}" for name, value in facts.items()] + ([] if index.is_trained else ["(not trained)"])
    yield f"{indent}{type(index).__name__} {' '.join(words)}"
    yield from (f"{indent}  {line}" for line in _remarks(index))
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
