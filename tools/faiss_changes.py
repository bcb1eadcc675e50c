"""Show what moved between two faiss-cpu releases, in the classes that cpp/faiss_abi declares.

    python tools/faiss_changes.py 1.16.0 1.16.1

Installs both into temporary folders, and prints a diff of their fields and virtual functions, in order.
Needs pip and NumPy, but not faiss_rslm.
"""

import argparse
import ctypes
import difflib
import multiprocessing
import re
import runpy
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parent.parent


def describe(folder: str) -> list[str]:
    """One line for each field and virtual function of the Faiss in `folder`, which this process then holds."""
    sys.path.insert(0, folder)
    import faiss

    library = Path(faiss.__file__).with_name("libfaiss.so")
    if not library.exists():
        raise RuntimeError(f"faiss-cpu {faiss.__version__} has no libfaiss.so to link against")
    virtuals = runpy.run_path(str(ROOT / "faiss_rslm/_abi/virtuals.py"))
    headers = "".join(path.read_text() for path in sorted(ROOT.glob("cpp/faiss_abi/*.h")))
    declared = re.findall(r"^(?:struct|class) (\w+).*\{$", headers, re.MULTILINE)
    witnesses = [name for relatives in virtuals["SUBCLASSES"].values() for name in relatives]

    lines = []
    for name in sorted({*declared, *witnesses}):
        members = vars(getattr(faiss, name, object)).items()
        lines += [f"{name}: field {field}" for field, it in members if isinstance(it, property) and field != "thisown"]
        for slot in virtuals["read_table"](ctypes.CDLL(str(library)), "faiss", name) or []:
            lines.append(
                f"{name}: virtual {f'{slot.signature} of {slot.owner}' if slot else '(pure, or not exported)'}"
            )
    return lines


def describe_release(version: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--only-binary=:all:"]
        subprocess.run([*install, "--target", folder, f"faiss-cpu=={version}"], check=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            return process.submit(describe, folder).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old")
    parser.add_argument("new")
    args = parser.parse_args()
    try:
        old, new = describe_release(args.old), describe_release(args.new)
    except (subprocess.CalledProcessError, RuntimeError) as error:
        sys.exit(f"error: {error}")
    print("\n".join(difflib.unified_diff(old, new, args.old, args.new, n=1, lineterm="")) or "Nothing moved.")


if __name__ == "__main__":
    main()
