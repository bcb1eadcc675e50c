"""A hundred vectors, and ways to save them and to read them back, for the tests of the readers."""

import base64
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from faiss_rslm import open_vectors

X = np.random.default_rng(0).standard_normal((100, 16), np.float32)
ROWS = X.tolist()
COUNTS = [row % 7 + 1 for row in range(len(X))]
IDS = np.arange(len(X)) * 3 + 1000

in_scratch_folder = pytest.mark.usefixtures("scratch_folder")


def b64(row, dtype="<f4"):
    return base64.b64encode(np.array(row, dtype).tobytes()).decode()


def text(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def json_lines(records, name="x.jsonl"):
    return text(name, map(json.dumps, records))


def parquet(name="x.parquet", **columns):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), name)
    return name


def assert_reads(source, x=X, expected_ids=None, **options):
    file = open_vectors(source, **options)
    assert_array_equal(file.read(), x)
    assert_array_equal(file.ids_of(np.arange(len(file))), np.arange(len(x)) if expected_ids is None else expected_ids)
    return file


def refusal(source, message, **options):
    with pytest.raises(ValueError, match=message) as caught:
        open_vectors(source, **options).read()
    assert str(caught.value).isprintable()
    return str(caught.value)
