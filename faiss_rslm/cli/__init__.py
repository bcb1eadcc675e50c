"""The ``faiss-rslm`` command.

Each subcommand is a module with ``add_parser(subparsers)``, which sets the default ``run``: a function from the
parsed arguments to the exit status. A subcommand reports bad input by raising; ``main`` prints it as one line.
"""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Sequence

from faiss_rslm._escaping import printable
from faiss_rslm.cli import build, compare, info, rebalance
from faiss_rslm.cli.arguments import note

SUBCOMMANDS = [
    compare,
    build,
    info,
    rebalance,
]

# Faiss puts the C++ signature and source line before the message that a user needs.
_FAISS_LOCATION = re.compile(r"Error in .*? at \S+:\d+: (Error: '.*?' failed: )?")


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return _FAISS_LOCATION.sub("", re.sub(r"\s*\n\s*", " ", str(error).strip())) or type(error).__name__


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line ``argv`` (by default, the process's) and return its exit status."""
    parser = argparse.ArgumentParser(prog="faiss-rslm", description="Rslm vector quantization for Faiss.")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in SUBCOMMANDS:
        subcommand.add_parser(subparsers)
    words = list(sys.argv[1:] if argv is None else argv)
    if words and words[0] in subparsers.choices and "--" not in words:  # Options may stand between the names of files.
        args = subparsers.choices[words[0]].parse_intermixed_args(words[1:])
    else:
        args = parser.parse_args(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *origin, **more: note(message)
            return int(args.run(args))
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        print(f"faiss-rslm: error: {printable(_one_line(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
