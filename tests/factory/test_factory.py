import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import QUERIES, D, X, assert_alike, built, fill, python

from faiss_rslm import (
    IndexIVFRslm,
    IndexRslm,
    clone_index,
    deserialize_index,
    downcast_index,
    index_factory,
    serialize_index,
)
from faiss_rslm.tree import children

# With SQ8 in the place of the codec, each is a string of Faiss's.
PATTERNS = [
    "{}",
    "IVF8,{}",
    "IDMap,{}",
    "IVF8,{},IDMap",
    "IDMap2,IVF8,{}",
    "PCAR32,L2norm,IVF8,{}",
    "L2norm,RR,Pad70,{}",
    "IVF8_HNSW8,{}",
    "IVF32(PQ16x4fs),{}",
    "IVF8(RCQ1x3),{}",
    "IVF8({}),{}",
    "IMI2x2,{}",
    "IVF8,{},RFlat",
    "PCA32,IVF8,{},Refine(SQ4)",
    "IVF8,PQ16x4fs,Refine({})",
    "SQ4,Refine(L2norm,{})",
    "IVF8,{},Refine({}),RFlat",
    "IVF8,{},RefinePanorama(FlatL2Panorama8_1)",
    "HNSW8,{}",
    "IDMap,HNSW_{}",
]
FAMILIES = (faiss.IndexIVF, faiss.IndexHNSW, IndexRslm, faiss.IndexScalarQuantizer)


def shape(index):
    """The tree, with our types and their SQ8 counterparts under one name."""
    family = next((min(i, 2) for i, kind in enumerate(FAMILIES) if isinstance(index, kind)), type(index))
    facts = [family, index.d, index.metric_type]
    if isinstance(index, faiss.IndexIVF):
        facts += [index.nlist, index.quantizer_trains_alone, index.cp.spherical, index.cp.niter]
    if isinstance(index, faiss.IndexPreTransform):
        facts += [type(faiss.downcast_VectorTransform(index.chain.at(i))) for i in range(index.chain.size())]
    if isinstance(index, faiss.IndexHNSW):
        facts.append(index.hnsw.nb_neighbors(0))
    return facts, [shape(child) for child in children(index)]


@pytest.mark.parametrize(
    "pattern", [*PATTERNS, "IDMap,PCA32,IVF8,{},IDMap2", "OPQ4_32,IVF2k,{}", "MinMax,{}", "MinMaxFP16,IVF8,{}"]
)
def test_builds_the_tree_that_faiss_would(pattern):
    ours = index_factory(D, pattern.replace("{}", "Rslm4"))
    assert shape(ours) == shape(faiss.index_factory(D, pattern.replace("{}", "SQ8")))
    assert shape(clone_index(ours)) == shape(ours)


def test_inner_product_gets_the_clustering_that_faiss_would_use():
    ours, theirs = (index_factory(D, f"IVF8,{code}", faiss.METRIC_INNER_PRODUCT) for code in ("Rslm2", "SQ8"))
    assert shape(ours) == shape(theirs)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_form_finds_its_vectors_and_survives_a_file(pattern):
    index = built(pattern.replace("{}", "Rslm4G"), x=X[:400])
    if "L2norm,{})" not in pattern:  # which Faiss refines by another measure
        assert np.mean(index.search(X[:50], 1)[1][:, 0] == np.arange(50)) >= 0.9
    assert_alike(deserialize_index(serialize_index(index)), index)


def test_a_clone_made_before_training_trains_alike():
    index = index_factory(16, "OPQ2_8,IVF8,Rslm2")
    transform = faiss.downcast_VectorTransform(index.chain.at(0))
    transform.niter, transform.niter_pq_0, faiss.extract_index_ivf(index).cp.seed = 1, 1, 5
    twin = clone_index(index)
    for each in (index, twin):
        each.train(X[:300, :16])
    assert_array_equal(serialize_index(fill(twin, X[:, :16])), serialize_index(fill(index, X[:, :16])))


def test_min_max_codec_survives_a_file():
    index = index_factory(D, "MinMax,Rslm4")
    index.train(X)
    assert_array_equal(deserialize_index(serialize_index(index)).sa_encode(QUERIES), index.sa_encode(QUERIES))


def test_refiners_and_graphs_get_rows():
    assert not index_factory(D, "Rslm4").row_major
    for description, field in (("HNSW8,Rslm4", "storage"), ("Flat,Refine(Rslm4)", "refine_index")):
        index = index_factory(D, description)
        for each in (index, deserialize_index(serialize_index(index))):
            assert downcast_index(getattr(each, field)).row_major


def test_defaults_and_optional_arguments():
    index = index_factory(np.int64(D), "IVF8,Rslm1G+2G")
    assert (type(index), index.metric_type, index.codec) == (IndexIVFRslm, faiss.METRIC_L2, "Rslm1G+2G")
    assert index_factory(D, "IVF8,Rslm2", faiss.METRIC_L2, False).invlists is None
    assert type(index_factory(D, "IVF8,SQ8")) is faiss.IndexIVFScalarQuantizer


@pytest.mark.parametrize(
    "description", ["Rslm", "Rslm5", "rslm2", "IVF8,RSLM2G", "IVF8,Rslm2Lite", "HNSW8,Rslm2g", "Flat,Refine(Rslm0)"]
)
def test_wrong_token_gets_the_list_of_right_ones(description):
    with pytest.raises(RuntimeError, match="Rslm1, Rslm2, Rslm3, Rslm4, Rslm4Lite, .*Rslm4LiteG"):
        index_factory(D, description)


@pytest.mark.parametrize(
    ("d", "description", "cause"),
    [
        (D, "NSG8,Rslm2", "an Rslm token stands alone"),
        (D, "IVF8(Rslm2),SQ8", "an Rslm token stands alone"),
        (D, "Rslm2,IVF8", "an Rslm token stands alone"),
        (D, "IVF8,,Rslm2", "an Rslm token stands alone"),
        (D, "Residual8,Rslm2", "an Rslm token stands alone"),
        (D, "IVF,Rslm2", "could not parse 'IVF'"),
        (D, "IVF99999999999,Rslm2", "could not parse 'IVF99999999999'"),
        (D, "IVF8, Rslm2", "cannot hold ' '"),
        (D, "Flat,Refine(Rslm2", "unbalanced"),
        (D, "Rslm1+2+3", "two stages"),
        (D, "IVF0,Rslm2", "nlist must be"),
        (D, "HNSW1,Rslm2", "from 2 to"),
        (D, "IVF8_HNSW0,Rslm2", "from 2 to"),
        (D, "L2norm," * 9999 + "Rslm2", "512 characters"),
        (D, "PCA32,Rslm4Lite", "at least 64, not 32"),
        (0, "Rslm2", "d must be"),
        (65537, "IVF8,Rslm2", "d must be"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_wrong_string(d, description, cause):
    with pytest.raises(RuntimeError, match=cause):
        index_factory(d, description)


@pytest.mark.parametrize("description", ["Rslm2", "IVF8,Rslm2", "HNSW8,Rslm2"])
def test_other_metrics_are_refused(description):
    with pytest.raises(RuntimeError, match="METRIC_L2 and METRIC_INNER_PRODUCT"):
        index_factory(D, description, faiss.METRIC_L1)


def test_quantizer_that_cannot_give_its_centroids():
    with pytest.raises(RuntimeError, match="direct map"):
        built("IVF8(IVF2,Flat),Rslm2")


def test_many_failures_and_successes_leave_the_interpreter_sound():
    result = python("""
        import faiss_rslm
        for description in 20 * ["PCA8,Rslm9", "IVF0,Rslm2", "PCA8,IVF4,Rslm2,RFlat"]:
            try:
                faiss_rslm.clone_index(faiss_rslm.index_factory(16, description))
            except RuntimeError:
                pass
        """)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
