"""The vectors never lose to a column that is only easier to read: they are read, or the refusal names them."""

import json
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest
from sample_files import COUNTS, ROWS, X, assert_reads, b64, in_scratch_folder, json_lines, parquet, refusal, text

pytestmark = in_scratch_folder

BYTES = np.int8(X * 30)
PLACES = X[:, :2].tolist()


def csv(**columns):
    pd.DataFrame(columns).to_csv("x.csv", index=False)
    return "x.csv"


def records(**columns):
    return json_lines(dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def spark(row, indices=None):
    return {"type": int(indices is None), "size": indices and 16, "indices": indices, "values": row}


BESIDE = {
    "a count": {"n": COUNTS},
    "a label and a score": {"label": COUNTS, "score": X[:, 0].tolist()},
    "text": {"title": [f"item {row}" for row in range(100)], "n": COUNTS},
}
PACKED = [
    *((save, b64) for save in (parquet, csv, records)),
    *((save, json.dumps) for save in (parquet, csv, records)),
    *((save, lambda row: [row]) for save in (parquet, csv, records)),
    *((save, spark) for save in (parquet, records)),
    (parquet, lambda row: [Decimal(f"{value:.12f}") for value in row]),
]


@pytest.mark.parametrize("beside", BESIDE)
@pytest.mark.parametrize(("save", "pack"), PACKED)
def test_packed_vectors_are_read(save, pack, beside):
    name = save(**BESIDE[beside], data=list(map(pack, ROWS)))
    assert assert_reads(name).column.startswith("data")
    assert_reads(name, column="data")


@pytest.mark.parametrize("beside", BESIDE)
@pytest.mark.parametrize(
    ("save", "pack"),
    [
        (parquet, lambda row: np.float32(row).tobytes()),
        (parquet, lambda row: [[row]]),
        (csv, lambda row: np.float32(row).tobytes()),
        (csv, lambda row: json.dumps(spark(row))),
        *((save, lambda row, kind=kind: b64(row, kind)) for save in (parquet, csv, records) for kind in ("<f2", "<f8")),
    ],
)
def test_vectors_that_cannot_be_read_are_named(save, pack, beside):
    name = save(**BESIDE[beside], data=list(map(pack, ROWS)))
    refusal(name, f"{name}: .*'data'")
    refusal(name, f"{name}: .*'data'", column="data")


@pytest.mark.parametrize("save", [parquet, csv, records])
@pytest.mark.parametrize("pack", [list, b64])
@pytest.mark.parametrize("beside", [{"n": COUNTS}, {"title": ["a"] * 100}, {"n": COUNTS, "tags": [[1, 2]] * 100}])
def test_vectors_that_are_missing_from_the_first_rows(save, pack, beside):
    name = save(**beside, data=[None] * 70 + list(map(pack, ROWS[70:])))
    refusal(name, "row 0 .*--skip-bad-rows" if "tags" not in beside or pack is list else "'data'|row 0")
    assert_reads(name, X[70:], np.arange(70, 100), column="data", skip_bad_rows=True)


def test_numbered_columns_that_are_empty_in_the_first_rows():
    x = np.where(np.arange(100)[:, None] < 70, np.nan, X.astype(float))
    name = csv(n=COUNTS, **{f"e{at}": column for at, column in enumerate(x.T)})
    assert_reads(name, X[70:], np.arange(70, 100), skip_bad_rows=True)


@pytest.mark.parametrize("save", [parquet, csv, records])
@pytest.mark.parametrize("name", ["embedding", "data"])
def test_integer_vectors_do_not_lose_to_a_short_list_of_fractions(save, name):
    file = save(place=PLACES, **{name: BYTES.tolist()})
    refusal(file, f"may be in '{name}', and not in 'place'.* --column {name}")
    assert_reads(file, BYTES, column=name)


@pytest.mark.parametrize("save", [parquet, csv])
@pytest.mark.parametrize("beside", [{"embedding": [None] * 100}, {"title": ["a"] * 100}])
def test_one_count_is_not_taken_for_the_vectors(save, beside):
    name = save(n=COUNTS, **beside)
    refusal(name, f"'{next(iter(beside))}', and not in 'n', which has d=1")
    assert_reads(name, np.array(COUNTS)[:, None], column="n")


@pytest.mark.parametrize("save", [parquet, csv])
def test_a_short_list_does_not_win_over_many_columns(save):
    refusal(save(tags=[[1, 2]] * 100, **dict(zip("abcdefghijklmnop", X.T, strict=True))), "--column a:p")


def test_labels_do_not_win_over_an_array_of_more_dimensions():
    arrays = {"hidden": X[:, None], "labels": np.array(COUNTS)[:, None]}
    np.savez("x.npz", **arrays)
    with h5py.File("x.h5", "w") as file:
        file.update(arrays)
    for name in ("x.npz", "x.h5"):
        refusal(name, "may be in 'hidden', and not in 'labels'")


@pytest.mark.parametrize("save", [parquet, records])
def test_a_sparse_vector_is_not_taken_for_a_short_one(save):
    refusal(save(features=[spark(row[:3], [0, 5, 9]) for row in ROWS]), "row 0.*sparse")
    refusal(save(features=[*map(spark, ROWS[:99]), spark(ROWS[99], list(range(16)))]), "row 99.*sparse")


@pytest.mark.parametrize("save", [parquet, csv, records])
@pytest.mark.parametrize(
    "beside",
    [
        {"tokens": [list(range(40))] * 100},
        {"sha": [f"{row * 7**70:064x}" for row in range(100)], "embedding_model": ["m"] * 100},
        {"notes": [None] * 100, "n": COUNTS},
        {"meta": [{"score": 0.5, "page": 3}] * 100},
    ],
)
def test_plain_vectors_are_read_whatever_lies_beside_them(save, beside):
    assert_reads(save(**beside, data=ROWS))


@pytest.mark.parametrize("save", [parquet, csv, records])
def test_prose_is_no_rival_to_integers_or_to_short_lists(save):
    for x in (BYTES, X[:, :2], X[:, :1]):
        assert_reads(save(features=["big, red"] * 100, data=x.tolist()), x)


def test_few_dimensions_are_read_where_nothing_competes():
    assert_reads(text("x.csv", X[:, 0].tolist()), X[:, :1])
    assert_reads(csv(id=COUNTS, value=X[:, 0].tolist()), X[:, :1])
    assert_reads(csv(name=["a"] * 100, r=COUNTS, g=COUNTS, b=COUNTS, notes=[None] * 100), np.transpose([COUNTS] * 3))
    assert_reads(parquet(image=[b"\x89PNG"] * 100, vector=PLACES), X[:, :2])
