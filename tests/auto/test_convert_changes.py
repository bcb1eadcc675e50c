"""A converted index takes the same removals, additions and lookups as the old one, or `convert` has said how not."""

import warnings

import faiss
import numpy as np
import pytest

from faiss_rslm import clone_index, convert, read_index, write_index
from faiss_rslm.cli import main

D, SMALL, LARGE = 8, 2000, 10_050
X = np.random.default_rng(0).standard_normal((LARGE + 100, D), np.float32)
MORE = X[LARGE:]

# The factory string, whether the ids are the caller's, and the direct map.
KINDS = {
    "flat": ("Flat", False, None),
    "SQ": ("SQfp16", False, None),
    "graph": ("HNSW16", False, None),
    "refined": ("IVF16,SQ4,RFlat", False, None),
    "id map": ("IDMap,Flat", True, None),
    "id map 2": ("IDMap2,Flat", True, None),
    "IVF": ("IVF16,Flat", False, None),
    "IVF with ids": ("IVF16,Flat", True, None),
    "IVF with an array": ("IVF16,Flat", False, faiss.DirectMap.Array),
    "IVF with a hashtable": ("IVF16,Flat", True, faiss.DirectMap.Hashtable),
    "rotated IVF": ("RR,IVF16,Flat", False, None),
}


def make(kind, n):
    description, has_ids, direct_map = KINDS[kind]
    index = faiss.index_factory(D, description)
    index.train(X[:n])
    ids = np.arange(n) * (3 if has_ids else 1)
    index.add_with_ids(X[:n], ids) if has_ids else index.add(X[:n])
    if direct_map is not None:
        index.set_direct_map_type(direct_map)
    return index, ids


def converted(index, description):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        new = convert(index, description, recall=0.8 if description is None else None, queries=X[:40])
    return new, "".join(str(warning.message) for warning in caught if "differs" in str(warning.message))


def observed(index, change):
    """After the change: the count, and the ids of some rows. None if it raises."""
    index, before = clone_index(index), index.ntotal
    try:
        result = change(index)
    except RuntimeError:
        return None
    if isinstance(result, np.ndarray):  # a reconstruction, known by the row that it is nearest to
        return int(((X - result) ** 2).sum(axis=1).argmin())
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = ivf.nlist
    if hasattr(index, "hnsw"):
        index.hnsw.efSearch = 200
    probes = np.vstack([X[20:SMALL:97], MORE[: 5 * (index.ntotal > before)]])
    return index.ntotal, index.search(probes, 1)[1].ravel().tolist()


def changes(ids):
    """By the words with which a warning would start to speak of each."""
    return [
        ("remove_ids", lambda index: index.remove_ids(ids[:5])),
        ("remove_ids", lambda index: index.remove_ids(faiss.IDSelectorRange(0, int(ids[5])))),
        ("remove_ids", lambda index: index.remove_ids(faiss.IDSelectorBatch(ids[:5]))),
        ("add raises", lambda index: index.add(MORE[:45])),
        ("add_with_ids raises", lambda index: index.add_with_ids(MORE[:45], 10**6 + np.arange(45))),
        ("reconstruct raises", lambda index: index.reconstruct(int(ids[7]))),
    ]


def assert_agree_or_warned(old, new, ids, warning):
    differing = set()
    for words, change in changes(ids):
        if (expected := observed(old, change)) is not None and observed(new, change) != expected:
            differing.add(words)
    assert differing == {words for words, _ in changes(ids) if words in warning}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [SMALL, LARGE])
def test_a_chosen_index(kind, n):
    old, ids = make(kind, n)
    new, warning = converted(old, None)
    assert_agree_or_warned(old, new, ids, warning)
    assert bool(warning) == (n == LARGE and kind in ("flat", "SQ", "graph", "refined"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("description", ["Rslm4", "IVF16,Rslm4G", "IDMap,Rslm4", "IDMap,IVF16,Rslm4G", "Rslm2,RFlat"])
def test_an_index_by_a_string(kind, description):
    old, ids = make(kind, SMALL)
    new, warning = converted(old, description)
    assert_agree_or_warned(old, new, ids, warning)
    if warning:
        new, warning = converted(old, warning.split("'")[-2])
        assert_agree_or_warned(old, new, ids, "")


@pytest.mark.parametrize(("kind", "n"), [("IVF", SMALL), ("id map 2", SMALL), ("flat", LARGE)])
def test_the_command(kind, n, tmp_path, capsys):
    old, ids = make(kind, n)
    write_index(old, tmp_path / "old.index")
    assert main(["build", str(tmp_path / "old.index"), str(tmp_path / "new"), "--recall", "0.8"]) == 0
    printed = capsys.readouterr()
    assert ("IVF1," in printed.out, "differs" in printed.err) == (kind == "IVF", kind == "flat")
    assert_agree_or_warned(old, read_index(tmp_path / "new"), ids, printed.err.partition("differs")[2])
