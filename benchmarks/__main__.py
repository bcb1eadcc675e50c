"""Run benchmark suites, print their tables, and write them into docs/cells.json and the pages that summarize it."""

from __future__ import annotations

import os

# Read when Faiss loads. Threads that spin while they wait would count as a build's processor time.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import argparse
import sys
import time
from pathlib import Path

from benchmarks import cells, figure, machine, pages, sources, summaries
from benchmarks.options import Options
from benchmarks.peers import PEERS
from benchmarks.suites import SUITES
from faiss_rslm.cli.arguments import positive_int

_FORCED = os.environ.get("FAISS_RSLM_SIMD")  # A run at a forced level has a record of its own.


def _parse() -> argparse.Namespace:
    listing = "\n".join(f"  {name:15}{suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"suites:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, peers = parser.add_argument, [*PEERS, "rabitqlib"]
    add("suites", nargs="*", metavar="SUITE", help="default: all")
    add("--sets", nargs="+", choices=sources.SETS, metavar="SET", help=f"of {', '.join(sources.SETS)}")
    add("--rows", type=positive_int, metavar="N", help="take at most this many vectors of each set")
    add("--without", nargs="+", default=[], choices=peers, metavar="PEER", help=f"of {', '.join(peers)}")
    add("--rounds", type=positive_int, default=5, metavar="N", help="timed turns of each job (default: %(default)s)")
    add("--docs", type=Path, default=pages.DOCS, metavar="FOLDER", help="the pages to rewrite (default: docs)")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--update", action="store_true", help="keep the figures of the sets that are not run")
    mode("--print-only", action="store_true", help="write nothing under docs/")
    mode("--prepare", action="store_true", help="time nothing: cache the true neighbours, the peers and their recalls")
    mode("--redraw", action="store_true", help="measure nothing: rewrite the pages and the plot from cells.json")
    args = parser.parse_args()
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    return args


def _command(suite: str, args: argparse.Namespace) -> str:
    options = {"--sets": args.sets, "--rows": args.rows and [str(args.rows)], "--without": args.without}
    words = [word for option, values in options.items() if values for word in (option, *values)]
    return " ".join([*[f"FAISS_RSLM_SIMD={_FORCED}"] * bool(_FORCED), "python -m benchmarks", suite, *words])


def _publish(folder: Path, with_figure: bool) -> None:
    records = cells.read(folder)
    if with_figure and "equal_recall" in records:
        figure.draw(records["equal_recall"], folder)
    for region, text in summaries.regions(records).items():
        pages.rewrite(folder, region, text)


def _run(suite: str, args: argparse.Namespace) -> None:
    """Each set's table is written as soon as it is measured."""
    module, options = SUITES[suite], Options(args.rounds, args.rows, args.without)
    key = f"{suite}, held to {_FORCED}" if _FORCED else suite
    record = cells.started(_command(suite, args), cells.read(args.docs).get(key) if args.update else None)
    for name in args.sets or module.SETS:
        start = time.perf_counter()
        if not args.prepare:
            rows = module.run(name, options)
            print(f"\n{suite}, {name}: {cells.as_text(rows)}", flush=True)
            record = cells.with_table(record, name, rows)
        elif hasattr(module, "prepare"):
            module.prepare(name, options)
        if not (args.prepare or args.print_only):
            cells.write(args.docs, key, record)
        print(f"{suite}, {name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if not args.prepare:
        print(*summaries.regions({suite: record}).values(), sep="\n\n")
    if not (args.prepare or args.print_only):
        _publish(args.docs, with_figure=key == "equal_recall")


def main() -> None:
    args = _parse()
    if args.redraw:
        return _publish(args.docs, with_figure=True)
    print(f"{machine.cpu()}: {machine.describe()}")
    for suite in args.suites or SUITES:
        _run(suite, args)


if __name__ == "__main__":
    try:
        main()
    except ModuleNotFoundError as error:
        sys.exit(f"benchmarks: {error}. Install the benchmarks extra, or leave the peer out with --without")
    except RuntimeError as error:
        sys.exit(f"benchmarks: {error}")
