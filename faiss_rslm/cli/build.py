"""``faiss-rslm build``: an index file from a vector file, neither of which needs to fit in memory."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from faiss_rslm._metrics import METRICS
from faiss_rslm.cli.arguments import check_writable, positive_int
from faiss_rslm.factory import index_factory
from faiss_rslm.scaling import build_index_file
from faiss_rslm.scaling.shards import layers
from faiss_rslm.vector_files import SUFFIXES, open_vectors


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = subparsers.add_parser(
        "build",
        help="index a vector file that may be larger than memory",
        description="Train on a sample of DATA, encode it a shard at a time, and merge the shards into OUT. Ids are"
        " row numbers. The disk of OUT needs room for the index twice.",
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help=", ".join(SUFFIXES))
    add("factory", metavar="STRING", help="an IVF index of Rslm codes, such as IVF4096,Rslm2G")
    add("out", type=Path, metavar="OUT", help="the index file to write")
    add("--metric", choices=METRICS, help="default: the file's own, or else l2; cosine is ip on rows at unit length")
    add("--nprobe", type=positive_int, default=1, metavar="N", help="saved in OUT (default: %(default)s)")
    add("--train-size", type=positive_int, metavar="N", help="rows to train on (default: 64 a list, 65,536 at least)")
    add("--shard-size", type=positive_int, metavar="N", help="vectors in a shard (default: for the least memory)")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    file = open_vectors(args.data)
    metric = args.metric or file.metric or "l2"
    index = index_factory(file.d, args.factory, METRICS[metric])
    layers(index)[-1].nprobe = args.nprobe
    check_writable(args.out)
    vectors = replace(file, metric=metric)
    build_index_file(index, vectors, args.out, train_size=args.train_size, shard_size=args.shard_size)
    size = args.out.stat().st_size
    print(f"{args.out}: {len(file):,} vectors, d={file.d}, {args.factory}, {metric}, {size:,} bytes")
    return 0
