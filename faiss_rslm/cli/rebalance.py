"""``faiss-rslm rebalance``: refits the lists of an index file to what it holds."""

from __future__ import annotations

import argparse
from pathlib import Path

from faiss_rslm._escaping import printable
from faiss_rslm.auto.filling import ivf_of
from faiss_rslm.auto.outgrowing import outgrown
from faiss_rslm.auto.rebalancing import rebalance, why_not
from faiss_rslm.cli.arguments import check_writable
from faiss_rslm.files import read_index, write_index
from faiss_rslm.files.reading import verify_path
from faiss_rslm.indexes import IndexIVFRslm


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = subparsers.add_parser(
        "rebalance",
        help="refit the lists of an index file that has grown or drifted",
        description="Make the lists, copies, links and recall target of an IVF index anew from its own codes, if that"
        " pays, and replace FILE atomically. It takes memory for the index twice, and some to work in.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a file made by faiss_rslm.write_index")
    parser.add_argument("--force", action="store_true", help="refit lists that do not seem to need it")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if verify_path(args.file).size < args.file.stat().st_size:
        raise ValueError(f"{args.file}: other bytes follow the index, and would be lost")
    check_writable(args.file)
    index, name = read_index(args.file), printable(args.file)
    ivf = ivf_of(index)
    if isinstance(ivf, IndexIVFRslm) and (args.force or outgrown(ivf)) and (reason := why_not(ivf)):
        raise ValueError(f"{args.file}: {reason}")
    before = ivf and ivf.nlist
    if not rebalance(index, force=args.force):
        print(f"{name}: nothing to gain; left as it is")
        return 0
    write_index(index, args.file)
    print(f"{name}: {index.ntotal:,} vectors, in {ivf.nlist:,} new lists in place of {before:,}")
    return 0
