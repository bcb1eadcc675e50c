"""Lines and declared sizes have limits. Past one, a file is refused in little memory; within it, it is read."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.feather
from sample_files import ROWS, X, assert_reads, in_scratch_folder, json_lines, refusal, text
from samples import python

pytestmark = in_scratch_folder


def repeated(name, start, piece, megabytes):
    """A gzip file may have many members, so a long one is quick to make."""
    member = gzip.compress(piece * (10**6 // len(piece)))
    Path(name).write_bytes(gzip.compress(start) + member * megabytes)
    return name


def hdf5(name, shape, **options):
    with h5py.File(name, "w") as file:
        file.create_dataset("train", shape, "f4", **options)
    return name


def test_past_a_limit_under_a_cap_on_memory():
    pa.feather.write_feather(pa.table({"v": [[0.5] * 300_000]}), "x.arrow")
    expected = {
        repeated("a.csv.gz", b"", b"0.5,", 1000): "line 1 is longer than the limit of 16,777,216 characters",
        repeated("b.csv.gz", b"", b"0.123456789012345678,", 10): "line 1 has more values than the limit of 262,144",
        repeated("c.txt.gz", b"a 1.5\nb", b" 0.5", 10): "line 2 has more values than the limit of 262,144",
        repeated("d.json.gz", b'{"v": [', b"0.5,", 1000): "longer than the limit of 268,435,456 characters",
        json_lines([[0.5] * 300_000]): "has 300,000 values in a row, and the limit is 262,144",
        "x.arrow": "has 300,000 values in a row, and the limit is 262,144",
        hdf5("a.h5", (10**12, 16), chunks=True): "declares 1,000,000,000,000 rows, and the limit is 100,000,000,000",
        hdf5("b.h5", (16, 10**10), chunks=True): "values in a row, and the limit is 262,144",
        hdf5("c.h5", (10**10, 16), chunks=True): "not all of it was written",
        hdf5("d.h5", (10**10, 16)): "not all of it was written",
    }
    script = """
        import pathlib, resource, sys
        import faiss_rslm, h5py, pyarrow.compute, pyarrow.parquet

        faiss_rslm.open_vectors("warm.arrow")  # Arrow reserves its address space on first use.
        used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
        for name in sys.argv[1:]:
            try:
                faiss_rslm.open_vectors(name)
            except ValueError as error:
                print(error)
        """
    pa.feather.write_feather(pa.table({"v": ROWS}), "warm.arrow")
    result = python(script, *expected)
    assert result.returncode == 0, result.stderr
    for line, (name, message) in zip(result.stdout.splitlines(), expected.items(), strict=True):
        assert line.startswith(name) and message in line


def test_hdf5_that_was_filled_only_in_part():
    with h5py.File(hdf5("x.h5", (200, 16), chunks=(50, 16)), "r+") as file:
        file["train"][:100] = X
    Path("part.h5").write_bytes(Path("x.h5").read_bytes())
    refusal("part.h5", r"'train' declares the shape \(200, 16\), but not all of it was written")
    with h5py.File("x.h5", "r+") as file:
        file["train"].resize(100, axis=0)
        file.create_dataset("id", (10**10,), "i8", chunks=True)
    refusal("x.h5", "'id' declares", ids="id")
    assert_reads("x.h5")


def test_virtual_hdf5_needs_its_sources():
    layout = h5py.VirtualLayout(X.shape, "f4")
    for start in (0, 50):
        with h5py.File(f"{start}.h5", "w") as file:
            layout[start : start + 50] = h5py.VirtualSource(file.create_dataset("x", data=X[start : start + 50]))
    with h5py.File("x.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    assert_reads("x.h5")
    Path("50.h5").unlink()
    refusal("x.h5", "not all of it was written")


def test_the_largest_d_and_a_book_in_a_cell_are_within_the_limits():
    x = np.resize(X, (1, 65_536))
    np.savetxt("x.txt", x)
    assert_reads("x.txt", x)
    assert_reads(text("x.csv", [f'"{"Call me, then. " * 200_000 * (not at)}a","{row}"' for at, row in enumerate(ROWS)]))
