"""A folder is the files that its tool lists, and not all that lie there."""

import gzip
import json
import sys
from pathlib import Path

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from sample_files import ROWS, X, assert_reads, in_scratch_folder, json_lines, parquet, refusal, text

from faiss_rslm import open_vectors

pytestmark = [in_scratch_folder, pytest.mark.filterwarnings("error::UserWarning")]

TABLE = pa.table({"id": np.arange(100), "part": ["a b%", "c"] * 50, "v": ROWS})


def assert_has(source, ids):
    file = open_vectors(source, ids="id")
    assert_array_equal(np.sort(file.ids), ids)
    assert_array_equal(file.read(), X[file.ids])


@pytest.mark.parametrize("partitions", [None, ["part"]])
def test_a_delta_table_after_a_delete(partitions, monkeypatch):
    deltalake.write_deltalake("my table", TABLE, partition_by=partitions)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "deltalake", None)
        assert_has("my table", np.arange(100))
    deltalake.DeltaTable("my table").delete("id < 31")
    Path("link").symlink_to("my table")
    for source in ("my table", "my table/**/*.parquet", "link"):
        assert_has(source, np.arange(31, 100))
    with pytest.warns(match="not among the live files"):
        assert len(open_vectors(sorted(Path("my table").rglob("*.parquet")))) == 169

    deltalake.DeltaTable("my table").create_checkpoint()
    Path("my table/_delta_log", f"{0:020}.json").unlink()
    assert_has("my table", np.arange(31, 100))
    monkeypatch.setitem(sys.modules, "deltalake", None)
    refusal("my table", r"faiss-rslm\[delta\]")


def test_a_delta_table_with_a_stray_or_a_missing_file():
    for part in (TABLE[:50], TABLE[50:]):
        deltalake.write_deltalake("t", part, mode="append")
    first, _ = Path("t").glob("*.parquet")
    pq.write_table(TABLE, "t/part-of-a-failed-write.parquet")
    assert_has("t", np.arange(100))
    first.unlink()
    refusal("t", f"lists {first.name} .* missing")


def test_a_delta_table_with_deletion_vectors():
    deltalake.write_deltalake("t", TABLE, configuration={"delta.enableDeletionVectors": "true"})
    log = Path("t/_delta_log")
    actions = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
    (add,) = (action["add"] for action in actions if "add" in action)
    # A bitmap that holds row 0, in the log itself.
    rows = {"storageType": "i", "pathOrInlineDv": "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg00000", "sizeInBytes": 34}
    remove = {"path": add["path"], "dataChange": True}
    json_lines(
        [{"remove": remove}, {"add": add | {"deletionVector": rows | {"cardinality": 1}}}], log / f"{1:020}.json"
    )
    refusal("t", "deleted rows inside its files")


def test_iceberg_is_read_only_while_every_file_counts():
    parquet("t/data/a.parquet", v=ROWS)
    Path("t/metadata").mkdir()

    def commit(version, deletes):
        summary = {"total-data-files": "1", "total-delete-files": str(deletes)}
        snapshots = {"current-snapshot-id": 1, "snapshots": [{"snapshot-id": 1, "summary": summary}]}
        json_lines([{"last-updated-ms": version, **snapshots}], f"t/metadata/v{version}.metadata.json")

    commit(9, 0)
    assert_reads("t")
    commit(10, 1)
    refusal("t", "Iceberg")
    commit(11, 0)
    parquet("t/data/b.parquet", v=ROWS)
    refusal("t/data", "Iceberg")


def test_hudi_is_read_only_while_every_file_counts():
    parquet("t/group-0_0-1-1_2024.parquet", v=ROWS)
    Path("t/.hoodie").mkdir()
    assert_reads("t")
    parquet("t/group-0_0-2-2_2025.parquet", v=ROWS)
    refusal("t", "Hudi")


def test_a_stream_from_spark():
    for name in ("part-0", "part-1"):
        parquet(f"t/{name}.parquet", v=ROWS)
    Path("t/_spark_metadata").mkdir()
    text("t/_spark_metadata/0", ["v1", json.dumps({"path": "file:///elsewhere/part-1.parquet", "action": "add"})])
    assert_reads("t")
    text("t/_spark_metadata/1", ["v1", "{"])
    refusal("t", "its list of files is damaged")


def test_a_folder_that_databricks_has_overwritten():
    old, new, _ = (Path(parquet(f"t/part-0-tid-{write}-a.parquet", v=ROWS)).name for write in (1, 2, 3))
    json_lines([{"added": [old], "removed": []}], "t/_committed_1")
    json_lines([{"added": [new], "removed": [old]}], "t/_committed_2")
    text("t/_started_2", [])
    text("t/_started_3", [])
    assert assert_reads("t").paths == (Path("t", new),)


def test_a_parquet_summary_that_leaves_a_file_out():
    summary = pq.read_metadata(parquet("t/part.0.parquet", v=ROWS))
    summary.set_file_path("part.0.parquet")
    summary.write_metadata_file("t/_metadata")
    assert_reads("t")
    parquet("t/part.1.parquet", v=ROWS)
    refusal("t", "_metadata does not list part.1.parquet")


def test_a_dataset_from_hugging_face_with_its_caches():
    Path("t").mkdir()
    for name in ("data-00000-of-00001.arrow", "cache-1f.arrow"):
        pa.feather.write_feather(TABLE, f"t/{name}")
    text("t/dataset_info.json", ["{}"])
    assert_reads("t")
    pa.feather.write_feather(TABLE, "t/data-00001-of-00002.arrow")
    json_lines([{"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}], "t/state.json")
    assert_reads("t")


@pytest.mark.parametrize("other", ["a.jsonl.gz", "b.jsonl.zst"])
def test_a_file_that_is_left_out_of_a_folder_is_mentioned(other):
    Path("t").mkdir()
    Path("t", other).write_bytes(gzip.compress(Path(json_lines(ROWS, "t/a.jsonl")).read_bytes()))
    with pytest.warns(match=f"{other}: is left out"):
        assert_reads("t")
