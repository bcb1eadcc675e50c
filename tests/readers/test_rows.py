"""Every row of a file is read, and keeps its number, as pandas, databases and embedding services write them."""

import json
from decimal import Decimal
from pathlib import Path

import faiss
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sample_files import IDS, ROWS, X, assert_reads, b64, in_scratch_folder, json_lines, parquet, refusal, text

from faiss_rslm.readers import json_lines as json_reader
from faiss_rslm.tuning.truth import draw_queries

pytestmark = [in_scratch_folder, pytest.mark.filterwarnings("error")]


def response(rows, pack=list):
    return {"object": "list", "data": [{"index": at, "embedding": pack(row)} for at, row in enumerate(rows)]}


def batch(sizes, pack=list):
    parts = np.split(np.array(ROWS), np.cumsum(sizes)[:-1])
    bodies = [response(part.tolist(), pack) for part in parts]
    return [{"custom_id": str(at), "response": {"status_code": 200, "body": body}} for at, body in enumerate(bodies)]


@pytest.mark.parametrize("sizes", [[10] * 10, [1] * 70 + [30], [100]])
@pytest.mark.parametrize("pack", [list, b64])
@pytest.mark.parametrize("column", [None, "response.body.data.0.embedding", "response.body.data.*.embedding"])
def test_requests_with_several_inputs(sizes, pack, column):
    name = json_lines(batch(sizes, pack))
    assert_reads(name, column=column)


def test_a_request_gives_its_id_to_each_input_and_a_failed_one_is_a_bad_row():
    records = batch([50, 50])
    name = json_lines([records[0], {"custom_id": "7", "response": None}, records[1]])
    refusal(name, r"row 50 \(line 2\)")
    assert_reads(name, expected_ids=np.repeat([0, 1], 50), ids="custom_id", skip_bad_rows=True)


@pytest.mark.parametrize("first", [0, 70])
def test_other_records_with_several_vectors_need_a_word_from_the_user(first):
    name = json_lines({"chunks": rows} for rows in [*([row] for row in ROWS[:first]), ROWS[first:98], ROWS[98:]])
    refusal(name, rf"row {first} .* has {98 - first} vectors: .* --column 'chunks\.\*'")
    assert_reads(name, column="chunks.*")
    with pytest.warns(match="other vectors beside chunks.0"):
        assert_reads(name, X[[*range(first + 1), 98]], column="chunks.0")


def test_a_cell_with_several_vectors_is_refused():
    cells = [*([row] for row in ROWS[:98]), ROWS[98:]]
    refusal(parquet(v=cells), "row 98 has 2 vectors")
    refusal(text("x.csv", (f'a,"{cell}"' for cell in cells)), "row 98 .* several vectors")


def series(rows, **options):
    pd.Series(rows, name="v").to_csv("x.csv", index=False, **options)
    return "x.csv"


def cells(rows, before, missing):
    return text("x.csv", (before(at) + (f'"{row}"' if row else missing) for at, row in enumerate(rows)))


@pytest.mark.parametrize("gaps", [[0], [0, 1, 50], [70, 99]])
@pytest.mark.parametrize(
    "save",
    [
        lambda rows: json_lines(row or [] for row in rows),
        lambda rows: json_lines([rows], "x.json"),
        lambda rows: json_lines([{"embeddings": rows}], "x.json"),
        series,
        lambda rows: series(rows, header=False),
        *(lambda rows, m=mark: cells(rows, lambda at: "a,", m) for mark in ("", "NULL", "\\N", "[]", '""')),
        *(lambda rows, m=mark: cells(rows, lambda at: f"{at},text,", m) for mark in ("", "NULL")),
        lambda rows: cells(rows, lambda at: "", "NULL"),
        lambda rows: text("x.csv", (",".join(["a", *map(str, row or [""] * 16)]) for row in rows)),
    ],
)
def test_a_missing_row_keeps_its_number(save, gaps):
    name = save([None if at in gaps else row for at, row in enumerate(ROWS)])
    refusal(name, f"row {gaps[0]} .*--skip-bad-rows")
    kept = np.delete(np.arange(100), gaps)
    assert assert_reads(name, X[kept], kept, skip_bad_rows=True).skipped == len(gaps)


def test_an_empty_line_that_may_be_a_row_is_mentioned():
    with pytest.warns(match="line 51 has only empty cells"):
        assert_reads(cells([*ROWS[:50], None, *ROWS[50:]], lambda at: "", ""))
    with pytest.warns(match="line 2 has only empty cells"):
        assert_reads(text("x.csv", [",".join(f"e{at}" for at in range(16)), "," * 15, *(str(r)[1:-1] for r in ROWS)]))
    assert_reads(text("x.csv", (f'"{row}"\n' for row in ROWS)))
    assert_reads(text("x.csv", ["```csv", *(f'"{row}"' for row in ROWS), "```"]))


def test_an_empty_page_or_shard_has_no_row():
    assert_reads(json_lines([[{"v": row} for row in rows] for rows in (ROWS[:50], [], ROWS[50:])]))
    assert_reads([json_lines([[]], "a.json"), json_lines([ROWS], "b.json")])


FRAME = pd.DataFrame({"id": IDS, "text": ['two\nlines, "quoted"'] * 100, "v": ROWS})


@pytest.mark.parametrize("order", [["id", "text", "v"], ["text", "id", "v"], ["id", "v", "text"]])
def test_a_line_break_in_a_tsv(order):
    FRAME[order].to_csv("x.tsv", sep="\t", index=False)
    assert_reads("x.tsv", expected_ids=IDS, ids="id")


@pytest.mark.parametrize("orient", [None, "split", "index", "records", "table"])
def test_json_from_pandas(orient):
    for frame in (FRAME, pd.DataFrame(ROWS).assign(id=IDS)):
        frame.to_json("x.json", orient=orient, double_precision=15)
        assert_reads("x.json", expected_ids=IDS, ids="id")


def test_a_series_or_an_array_from_pandas():
    for data in (pd.Series(ROWS), pd.DataFrame(ROWS)):
        data.to_json("x.json", double_precision=15)
        data.to_csv("x.csv")
        assert_reads("x.json")
        assert_reads("x.csv")
    assert_reads(text("sorted.json", [json.dumps(json.loads(Path("x.json").read_text()), sort_keys=True)]))
    data.to_json("x.json", orient="index")
    refusal("x.json", "may number rows or columns")


@pytest.mark.parametrize("pack", [list, b64])
def test_one_object(pack):
    lists = {"ids": list(map(str, IDS)), "embeddings": list(map(pack, ROWS)), "documents": ["a"] * 100}
    assert_reads(json_lines([lists], "x.json"), expected_ids=IDS, ids="ids")
    assert_reads("x.json", column="embeddings")
    assert_reads(json_lines([response(ROWS, pack)], "x.json"), column="embedding")


def test_a_long_record_ends_where_its_brackets_do(monkeypatch):
    for size in range(60, 67):
        monkeypatch.setattr(json_reader, "_READ", size)
        assert_reads(json_lines({"text": '\\"]} [[\\' * 30, "v": row} for row in ROWS[:9]), X[:9])


def test_decimal_ids():
    ids = [Decimal(int(number)) + 2**60 for number in IDS]
    assert_reads(parquet(id=pa.array(ids, pa.decimal128(38, 0)), v=ROWS), expected_ids=IDS + 2**60, ids="id")
    refusal(parquet(id=[*ids[:99], Decimal("1.5")], v=ROWS), "row 99: the id", ids="id")


def test_ids_on_one_long_line():
    np.save("x.npy", x := np.ones((30_000, 2)))
    assert_reads("x.npy", x, ids := np.arange(30_000) * 7, ids=json_lines([ids.tolist()], "ids.json"))


def test_endings_after_the_suffix():
    assert_reads(parquet("x.parquet.gzip", v=ROWS))
    for declared in (100, 10**9):
        Path("x.fbin.crop_nb_100").write_bytes(np.uint32([declared, 16]).tobytes() + X.tobytes())
        assert_reads("x.fbin.crop_nb_100")


@pytest.mark.parametrize(
    "top", [["id,v"], [" id | v", "----+------"], ["v"], ["  v", "-----"]], ids=["csv", "aligned", "one", "one aligned"]
)
def test_psql(top):
    mark = next((mark for mark in (",", " | ") if mark in top[0]), None)
    rows = [(f"{at}{mark}" if mark else "") + str(row).replace(" ", "") for at, row in enumerate(ROWS)]
    assert_reads(text("x.txt", [*top, *rows, "(100 rows)", ""]))
    assert_reads(text("x.txt", [*top, *rows[:3], "(3 rows)"]), X[:3])
    refusal(text("x.txt", [*top, "", *rows, "(101 rows)"]), "counts 101 rows, but 100")


@pytest.mark.parametrize("top", [[], ["100 16"]])
@pytest.mark.parametrize("at", [0, 80])
def test_a_word_that_ends_in_a_number(top, at):
    words = ["windows 10" if row == at else "word" for row in range(100)]
    assert_reads(text("x.vec", [*top, *(" ".join([w, *map(str, row)]) for w, row in zip(words, ROWS, strict=True))]))


@pytest.mark.parametrize("name", ["x.bin", "x.vec"])
def test_binary_word2vec_is_named(name):
    Path(name).write_bytes(b"100 16\n" + b"".join(b"word " + row.tobytes() + b"\n" for row in X))
    refusal(name, "word2vec's binary form.*binary=True")


def test_hdf5_from_vibe():
    with h5py.File("x.hdf5", "w") as file:
        file.update({"train": X, "test": X[:5] + 1, "neighbors": np.zeros((5, 9), int), "learn": X[:30] - 1})
        file.attrs["distance"] = "normalized"
    file = assert_reads("x.hdf5")
    assert (file.metric, len(file.queries)) == ("ip", 5)
    assert_array_equal(
        np.sort(draw_queries(file, None, faiss.METRIC_INNER_PRODUCT).given, axis=0), np.sort(X[:30] - 1, axis=0)
    )
