"""Run benchmark suites, print their tables, and write them into docs/cells.json and the pages that summarize it."""

from __future__ import annotations

import argparse
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import cells, corpus, machine, pages, summaries
from benchmarks.figures import FIGURES
from benchmarks.options import Options
from benchmarks.suites import SUITES
from benchmarks.suites.equal_recall import PEERS
from faiss_rslm.cli.arguments import positive_int


def _parse() -> argparse.Namespace:
    listing = "\n".join(f"  {name:15}{(suite.__doc__ or '').splitlines()[0]}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"suites:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help="default: all")
    add("--sets", nargs="+", choices=corpus.SETS, metavar="SET", help=f"of {', '.join(corpus.SETS)}")
    add("--rounds", type=positive_int, default=9, metavar="N", help="timed turns of each job (default: %(default)s)")
    add("--docs", type=Path, default=pages.DOCS, metavar="FOLDER", help="the pages to rewrite (default: docs)")
    add("--keep", action="store_true", help="cache the Rslm indexes that are swept, and reuse those in the cache")
    add("--without", nargs="+", default=[], choices=PEERS, metavar="PEER", help="leave these out at equal recall")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--print-only", action="store_true", help="write nothing under docs/")
    mode("--prepare", action="store_true", help="time nothing: build and sweep what a run with --keep needs")
    mode("--redraw", action="store_true", help="measure nothing: rewrite the pages and plots from cells.json")
    args = parser.parse_args()
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    return args


def _publish(folder: Path, suites: Sequence[str]) -> None:
    """Bring the pages, and the plots of ``suites``, up to date with the file of cells."""
    records = cells.read(folder)
    for suite in FIGURES.keys() & records.keys() & set(suites):
        FIGURES[suite](records[suite], folder)
    for region, text in summaries.regions(records).items():
        pages.rewrite(folder, region, text)


def _run(name: str, options: Options, docs: Path | None) -> None:
    command = " ".join(["python -m benchmarks", name, *(["--sets", *options.sets] if options.sets else [])])
    if options.without:
        command += f" --without {shlex.join(options.without)}"
    record = cells.record_of(SUITES[name].run(options), command)
    print(f"\n## {name}\n\n{cells.as_text(record)}", flush=True)
    if docs:
        cells.write(docs, name, record)
        _publish(docs, [name])


def main() -> None:
    args = _parse()
    names = args.suites or list(SUITES)
    if args.redraw:
        return _publish(args.docs, names)
    options = Options(args.sets, args.rounds, keep=args.keep or args.prepare, without=args.without)
    print(f"{machine.cpu()}: {machine.describe()}")
    for name in names:
        start = time.perf_counter()
        if not args.prepare:
            _run(name, options, None if args.print_only else args.docs)
        elif hasattr(SUITES[name], "prepare"):
            SUITES[name].prepare(options)
        print(f"\n{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except RuntimeError as error:
        sys.exit(f"benchmarks: {error}")
