"""Measure the memory of `faiss-rslm build` on ten million vectors. Fails unless it is under a quarter of their size.

    python tools/build_memory.py FOLDER [--parquet SHARDS]

FOLDER needs 5 GB free, or 9 GB for Parquet, and is left as it was. Anonymous memory is what the system cannot take back: the pages of
mapped files do not count. It is read from /proc every 5 ms.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import faiss
import numpy as np

import faiss_rslm

CHUNK = 100_000


def write_vectors(path: Path, n: int, d: int) -> np.ndarray:
    """Gaussian clusters."""
    random = np.random.default_rng(0)
    centres = random.standard_normal((1000, d), dtype=np.float32)
    x = np.lib.format.open_memmap(path, "w+", np.float32, (n, d))
    for first in range(0, n, CHUNK):
        rows = x[first : first + CHUNK]
        rows[:] = random.choice(centres, len(rows)) + random.standard_normal(rows.shape, dtype=np.float32)
    x.flush()
    return x


def write_shards(folder: Path, x: np.ndarray, count: int) -> Path:
    """Parquet files of one row group each, as that is the hardest to stream, with a column of ids."""
    import pyarrow as pa
    import pyarrow.parquet

    folder.mkdir()
    for number, ids in enumerate(np.array_split(np.arange(len(x)), count)):
        offsets = np.arange(len(ids) + 1) * x.shape[1]
        table = pa.table({"id": ids, "vector": pa.LargeListArray.from_arrays(offsets, x[ids[0] : ids[-1] + 1].ravel())})
        pa.parquet.write_table(table, folder / f"part{number}.parquet", len(ids), use_dictionary=False)
    return folder


def peak_anonymous_bytes(command: list[str | Path]) -> int:
    peak = 0
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            sizes = re.findall(
                r"(?:RssAnon|RssShmem|VmSwap):\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text()
            )
            peak = max(peak, 1024 * sum(map(int, sizes)))
            time.sleep(0.005)
    if process.returncode:
        sys.exit("the build failed")
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("-n", type=int, default=10_000_000)
    parser.add_argument("-d", type=int, default=96)
    parser.add_argument("--index", default="IVF4096,Rslm2G", help='a factory string, or "" to have one chosen')
    parser.add_argument("--nprobe", help="do not tune, and save this")
    parser.add_argument("--parquet", type=int, metavar="SHARDS", help="build from this many Parquet files, not a .npy")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory(dir=args.folder) as scratch:
        data, out = Path(scratch, "vectors.npy"), Path(scratch, "vectors.index")
        x = write_vectors(data, args.n, args.d)
        source = write_shards(Path(scratch, "shards"), x, args.parquet) if args.parquet else data
        options = ["--ids", "id"] * bool(args.parquet) + ["--nprobe", args.nprobe] * bool(args.nprobe)
        start = time.monotonic()
        command = [sys.executable, "-m", "faiss_rslm", "build", source, *filter(None, [args.index]), out, *options]
        peak = peak_anonymous_bytes(command)
        seconds, size = time.monotonic() - start, data.stat().st_size
        ids = np.linspace(0, args.n - 1, 1000, dtype=np.int64)
        found = faiss_rslm.read_index(out, faiss.IO_FLAG_MMAP).search(x[ids], 1)[1].ravel() == ids

    print(f"{seconds:.0f} s; peak anonymous memory {peak / 1e6:,.0f} MB, {peak / size:.1%} of {size / 1e6:,.0f} MB")
    print(f"searched mapped, {found.sum()} of {len(ids)} stored vectors are their own nearest neighbour")
    if peak >= size / 4 or found.mean() < 0.99:
        sys.exit("failed")


if __name__ == "__main__":
    main()
