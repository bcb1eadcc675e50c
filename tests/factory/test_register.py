import pickle

import faiss
import pytest
from samples import D, X, assert_alike, built, fill, python

import faiss_rslm

NAMES = ["index_factory", "write_index", "read_index", "serialize_index", "deserialize_index", "clone_index"]
NAMES += ["downcast_index"]


def test_import_alone_changes_nothing():
    result = python("""
        import faiss
        state = lambda: [dict(vars(each)) for each in (faiss, faiss.Index, faiss.IndexIVF, faiss.IndexIDMap)]
        before = state()
        import faiss_rslm
        print(state() == before)
        """)
    assert result.stdout == "True\n", result.stderr


def test_register_and_unregister_are_idempotent():
    before = dict(vars(faiss))
    faiss_rslm.unregister()
    faiss_rslm.register()
    faiss_rslm.register()
    changed = {name: value for name, value in vars(faiss).items() if before[name] is not value}
    faiss_rslm.unregister()
    faiss_rslm.unregister()
    assert changed == {name: getattr(faiss_rslm, name) for name in NAMES}
    assert vars(faiss) == before
    with pytest.raises(RuntimeError, match="could not parse"):
        faiss.index_factory(D, "IVF8,Rslm2G")


@pytest.mark.parametrize("description", ["PCA32,IVF8,Rslm2G", "PCA32,IVF8,SQ8"])
def test_a_pipeline_through_the_faiss_module(registered, description, tmp_path):
    index = faiss.index_factory(D, description)
    index.train(X)
    index.add(X)
    faiss.write_index(index, path := str(tmp_path / "a.index"))
    for twin in (faiss.read_index(path), faiss.clone_index(index), pickle.loads(pickle.dumps(index))):
        assert_alike(twin, index)
    assert_alike(faiss.deserialize_index(faiss.serialize_index(index)), index)
    assert type(faiss.downcast_index(index.index)).__name__ in ("IndexIVFRslm", "IndexIVFScalarQuantizer")


def test_wrapper_made_by_hand_pickles_once_registered(registered):
    index = fill(faiss.IndexIDMap2(faiss_rslm.IndexRslm(D, "Rslm2")))
    assert_alike(pickle.loads(pickle.dumps(index)), index)


def test_downcast_keeps_the_owner_alive():
    view = faiss_rslm.downcast_index(built("IDMap,Rslm2"))
    inner = faiss_rslm.downcast_index(view.index)
    assert (type(inner), inner.codec) == (faiss_rslm.IndexRslm, "Rslm2")
    assert_alike(inner, built("Rslm2"))
    assert faiss_rslm.downcast_index(inner) is inner
    assert faiss_rslm.downcast_index(None) is None
