"""``faiss-rslm build``: a tuned index file from vectors or an old index. None of them needs to fit in memory."""

from __future__ import annotations

import argparse
import math
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import faiss

from faiss_rslm._escaping import printable
from faiss_rslm._metrics import METRICS
from faiss_rslm.auto import converting, filling, indexing
from faiss_rslm.auto.old_lists import without_poor_centroids
from faiss_rslm.auto.request import DEFAULT_RECALL, Request, front_of, under_metric
from faiss_rslm.cli import arguments
from faiss_rslm.cli.arguments import check_writable, note, positive_int
from faiss_rslm.readers import formats
from faiss_rslm.scaling.building import check_not_input
from faiss_rslm.scaling.merging import scratch_beside
from faiss_rslm.tuning.calibrating import core_of
from faiss_rslm.tuning.knobs import normalizes
from faiss_rslm.tuning.sampling import source_of
from faiss_rslm.vector_files import VectorFile, open_vectors
from faiss_rslm.wrappers import holds_rslm

_FACTORY_STRING = re.compile(r"(\w+[,(])*Rslm\d[\w,+()]*|(IVF|IMI|HNSW|NSG)\d*\w*,[\w,+()]+")


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = subparsers.add_parser(
        "build",
        help="make a tuned index of vectors, or of an old index",
        usage="%(prog)s DATA [STRING] OUT [options]",
        description="Choose the fastest index that reaches a recall on DATA, or take the factory string STRING. Build"
        " it a shard at a time, tune its search options, and save it as OUT, whose disk needs room for it twice.",
    )
    add = parser.add_argument
    add("words", nargs="+", metavar="DATA", help=arguments.DATA_HELP)
    add("--recall", type=arguments.share, metavar="R", help=f"recall@K to reach (default: {DEFAULT_RECALL})")
    add("--k", type=positive_int, default=10, metavar="K", help="results that a query asks for (default: %(default)s)")
    add("--memory", type=arguments.byte_count, metavar="SIZE", help="the most that the index may take, as in 2GB")
    add("--metric", choices=METRICS, help="default: the file's own; else l2, but without STRING ip for unit vectors")
    add("--queries", type=Path, metavar="FILE", help="typical queries to tune by (default: rows of DATA)")
    add("--nprobe", type=positive_int, metavar="N", help="with STRING: save this, and do not tune")
    add("--train-size", type=positive_int, metavar="N", help="rows to train on (default: 64 a list, 65,536 at least)")
    add("--shard-size", type=positive_int, metavar="N", help="vectors in a shard (default: for the least memory)")
    arguments.add_data_options(parser)
    parser.set_defaults(run=run)


def _split(words: list[str]) -> tuple[list[str], str | None, Path]:
    """DATA, STRING and OUT. A shell makes many words of a glob, so a forgotten OUT must not cost the last shard."""
    *data, out = words
    if len(data) > 1 and (
        _FACTORY_STRING.fullmatch(data[-1]) or not re.search("[./*?]", data[-1]) and not os.path.exists(data[-1])
    ):
        return data[:-1], data[-1], Path(out)
    if not data or _FACTORY_STRING.fullmatch(out) or formats.suffix(Path(out)) in formats.READERS:
        raise ValueError(f"the last name must be OUT, the index file to write, and {out} does not look like one")
    if (
        len(data) > 1
        and os.path.exists(out)
        and Path(out).suffix == Path(data[-1]).suffix
        and not os.path.isdir(data[-1])
    ):
        raise ValueError(f"{out} may be one of the shards: name a new file as OUT")
    return data, None, Path(out)


def _check_options(args: argparse.Namespace, description: str | None) -> None:
    if description and args.memory:
        raise ValueError("give STRING or --memory, not both: the string fixes the size")
    if args.nprobe and not description:
        raise ValueError("--nprobe needs STRING; without one, ask for a --recall")
    if args.nprobe and (args.recall or args.queries):
        raise ValueError("--nprobe turns tuning off, so it cannot go with --recall or --queries")


def _create(file: VectorFile, description: str, args: argparse.Namespace) -> Any:
    index, _ = indexing.create(file, description)
    if not holds_rslm(index):
        raise ValueError(f"{description!r} has no Rslm codec: found an {type(index).__name__}")
    if args.nprobe:
        if (ivf := filling.ivf_of(index)) is None:
            raise ValueError(f"--nprobe is for an index with lists, and {description!r} has none")
        ivf.nprobe = args.nprobe
    return index


def _tune_described(
    index: Any, file: VectorFile, description: str, request: Request, args: argparse.Namespace
) -> indexing.Built:
    options = None if args.nprobe else indexing.tune_built(index, file, request, may_settle=args.recall is None)
    if options is not None and options.recall < request.recall:
        note(f"{description} cannot reach {request.recall:.0%} recall. Leave the string out to get an index that does.")
    if len(front_of(file)) > len(file.transforms) and not normalizes(index):
        note("scale later queries and additions to unit length; or start STRING with 'L2norm,' to have the index do it")
    return indexing.Built(index, description, options)


def _report(
    out: Path, file: VectorFile, built: indexing.Built, description: str, args: argparse.Namespace, mapped: bool
) -> None:
    size = out.stat().st_size
    print(f"{printable(out)}: {len(file):,} vectors, d={file.d}, {description}, {file.metric}, {size:,} bytes")
    if (options := built.options) is None:
        print(f"saved nprobe={args.nprobe}")
        return
    saved = " ".join(
        f"{name}={value:.4g}" if name == "probe_margin" else f"{name}={value:g}"
        for name, value in options.items()
        if value < math.inf
    )
    threads = faiss.omp_get_max_threads()
    print(f"recall@{options.k} {options.recall:.1%}, {size / len(file):,.0f} bytes a vector,", end=" ")
    print(f"{options.queries_per_second:,.0f} queries/s in a batch on {threads} thread{'s' * (threads > 1)}", end="")
    print(", mapped; read into memory it is faster" * mapped)
    if source_of(file, None) is None and not args.queries:
        print("that recall is for queries like the rows: if yours are not, give some with --queries")
    if target_recall := getattr(core_of(built.index), "target_recall", 0):
        saved = f"{saved} target_recall={target_recall:g}".lstrip()
    print(f"saved {saved}" if saved else "it has no search options")


def run(args: argparse.Namespace) -> int:
    data, description, out = _split(args.words)
    _check_options(args, description)
    check_writable(out)
    file = arguments.open_data(data, args)
    queries = open_vectors(args.queries) if args.queries else None
    for source in filter(None, (file, queries)):
        check_not_input(out, source)
    file = under_metric(file, args.metric or file.metric or ("l2" if description else None))
    file = without_poor_centroids(file)
    empty = _create(file, description, args) if description else None
    note(arguments.what_was_read(file, args.ids))
    request = Request(args.recall or DEFAULT_RECALL, args.k, args.memory and args.memory / len(file), queries)

    with scratch_beside(out) as scratch:
        filler: indexing.Filler = partial(
            filling.fill_on_disk, file=file, scratch=scratch, train_size=args.train_size, shard_size=args.shard_size
        )
        if file.index is not None:
            filler = converting.filler_like_old(file, filler, may_add_list=not description)
        if description:
            built, front = _tune_described(filler(empty), file, description, request, args), file.transforms
        else:
            built, front = indexing.build_chosen(file, request, filler, args.train_size), front_of(file)
        index = filling.behind(front, built.index)
        if file.index is not None and (difference := converting.finish_like_old(file, index)):
            note(difference)
        filling.save(index, out)
        mapped = filling.mapped_file(scratch).exists()
    prefix = "L2norm," if not description and file.metric == "cosine" else ""
    prefix += "IVF1," * (not description and filling.ivf_of(index) is not None and "IVF" not in built.description)
    _report(out, file, built, prefix + built.description, args, mapped)
    return 0
