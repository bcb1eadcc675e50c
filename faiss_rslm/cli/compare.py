"""``faiss-rslm compare``: Rslm beside its Faiss rivals, on the user's vectors."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from faiss_rslm._escaping import option
from faiss_rslm._metrics import NAMES
from faiss_rslm.auto.request import DEFAULT_RECALL
from faiss_rslm.cli import arguments
from faiss_rslm.cli.arguments import check_writable, positive_int
from faiss_rslm.evaluation import advice, comparison, contenders, data, report
from faiss_rslm.vector_files import VectorFile, open_vectors


def add_parser(subparsers: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = subparsers.add_parser(
        "compare",
        help="measure recall, size and speed beside Faiss's own codecs",
        description="Build Rslm, PQ, PQ FastScan and RaBitQ at 1, 2 and 4 bits a dimension, SQ at 4 bits, and two-stage"
        " Rslm beside Refine(SQ8), all on the same centroids. Sweep nprobe, or a graph's efSearch. Print recall,"
        " size and speed, and what to build.",
    )
    add = parser.add_argument
    add("data", nargs="*", metavar="DATA", help=f"{arguments.DATA_HELP} (default: a demo set)")
    add("--index", nargs="+", action="extend", metavar="STRING", help="factory strings to compare instead")
    add("--json", type=Path, metavar="FILE", help="also write every figure as JSON")
    add("--plot", type=Path, metavar="FILE.png", help="also draw recall against speed")
    add("--metric", choices=data.METRICS, help="default: the file's own; else ip for unit vectors and l2 for others")
    add("--queries", type=Path, metavar="FILE", help="query vectors (default: DATA's own, or rows held out of it)")
    add("--nq", type=positive_int, default=500, metavar="N", help="use at most N queries (default: %(default)s)")
    add("--limit", type=positive_int, metavar="N", help="use only the first N vectors of DATA")
    add("--nlist", type=positive_int, metavar="N", help="lists of the default indexes (default: by DATA's size)")
    add("--nprobe", type=positive_int, nargs="+", metavar="N", help="default: 1/64 to 1/4 of the lists")
    add("--ef-search", type=positive_int, nargs="+", metavar="N", help="for graphs (default: 1 to 16 times k)")
    add("--k", type=positive_int, metavar="K", help="measure the K nearest in K results (default: 20 in 20, 30 and 40)")
    add(
        "--recall",
        type=arguments.share,
        default=DEFAULT_RECALL,
        metavar="R",
        help="to advise for (default: %(default)s)",
    )
    add("--k-factor", type=float, default=4, metavar="F", help="two stages rescore F * k hits (default: %(default)s)")
    add("--threads", type=positive_int, default=1, metavar="N", help="search threads (default: %(default)s)")
    arguments.add_data_options(parser)
    parser.set_defaults(run=run)


def _check_options(args: argparse.Namespace) -> None:
    if not 1 <= args.k_factor < math.inf:
        raise ValueError(f"--k-factor must be a finite number of at least 1, not {args.k_factor}")
    if args.queries and not args.data:
        raise ValueError("--queries needs DATA")
    for output in filter(None, (args.json, args.plot)):
        check_writable(output)
    if args.plot and args.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"cannot write {args.plot}: the name of a plot must end in .png, .svg or .pdf")


def _check_not_inputs(args: argparse.Namespace, *files: VectorFile | None) -> None:
    inputs = {path.resolve() for file in files if file for path in file.paths}
    for output in filter(None, (args.json, args.plot)):
        if output.resolve() in inputs:
            raise ValueError(f"cannot write {output}: it is an input")


def _reading_options(args: argparse.Namespace) -> list[str]:
    """Those that `build` needs to read the same data."""
    named = {"--column": args.column, "--ids": args.ids, "--queries": args.queries}
    words = [word for name, value in named.items() if value is not None for word in option(name, str(value))]
    return words + ["--skip-bad-rows"] * args.skip_bad_rows


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    file = arguments.open_data(args.data, args) if args.data else data.demo_vectors()
    queries = open_vectors(args.queries) if args.queries else None
    _check_not_inputs(args, file, queries)
    for factory in args.index or []:
        contenders.create(file.d, factory, data.METRICS[args.metric or file.metric or "l2"])

    dataset = data.load(
        file, queries, metric=args.metric, nq=args.nq, limit=args.limit, k=args.k or data.TRUE_NEIGHBORS
    )
    nlist = args.nlist or contenders.default_nlist(dataset.n)
    factories = args.index or [*contenders.default_factories(dataset.d, nlist, dataset.n), f"IVF{nlist},Flat"]
    comparison.empty_indexes(dataset, factories)
    print(arguments.what_was_read(file, args.ids if args.data else None), flush=True)
    result = comparison.compare(
        dataset,
        factories,
        nprobes=args.nprobe,
        k_factor=args.k_factor,
        threads=args.threads,
        k=args.k,
        ef_searches=args.ef_search,
    )

    print(report.as_text(result))
    metric = args.metric or file.metric or NAMES[dataset.metric]
    print()
    print(advice.recommend(result, args.recall, args.data or ["DATA"], _reading_options(args), metric))
    if metric == "ip" and not (args.metric or file.metric):
        print("The metric is ip because the vectors have unit length. Without --metric, build takes l2 for a STRING.")
    if not args.data and file.name == data.SYNTHETIC:
        print(f"\nThis data is synthetic. For real embeddings, name a file of yours, or run `{data.INSTALL_DEMO}`.")
    if args.json:
        args.json.write_text(report.as_json(result), encoding="utf-8")
    if args.plot:
        from faiss_rslm.evaluation import plot  # Matplotlib is slow to import.

        plot.save({result.data: plot.curves_of(result)}, args.plot, metric=result.headline)
    return 0
