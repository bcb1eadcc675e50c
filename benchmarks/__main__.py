"""Run benchmark suites, print their tables, and write them into the pages under docs/."""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

from benchmarks import corpus, machine, pages
from benchmarks.options import Options
from benchmarks.suites import SUITES
from benchmarks.tables import paragraphs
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
    add("--print-only", action="store_true", help="write no page and no plot")
    args = parser.parse_args()
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"no suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    return args


def _publish(region: str, text: str, options: Options) -> None:
    print(f"\n## {region}\n\n{text}", flush=True)
    if options.docs:
        pages.rewrite(options.docs, region, text)


def main() -> None:
    args = _parse()
    options = Options(args.sets, args.rounds, None if args.print_only else args.docs)
    _publish("machine", machine.describe(), options)
    for name in args.suites or SUITES:
        start = time.perf_counter()
        command = " ".join(["python -m benchmarks", name, *(["--sets", *args.sets] if args.sets else [])])
        for region, text in SUITES[name].run(options).items():
            _publish(region, paragraphs(text, f"From `{command}` on {machine.cpu()}."), options)
        print(f"\n{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except RuntimeError as error:
        sys.exit(f"benchmarks: {error}")
