"""Codes of N bytes: their bytes, their training, and where they can stand."""

import pickle

import faiss
import numpy as np
import pytest
import reference_b
from framing import frame, unframe
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_alike, built, trained

import faiss_rslm
from faiss_rslm import FormatError, IndexIVFRslm, IndexRslm, RslmCodec, clone_index, index_factory

IP, L2 = faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2


def steep(n, d, seed=0, power=1.0):
    """Variance that falls along axes of a fixed, random direction."""
    turn = np.linalg.qr(np.random.default_rng(d).standard_normal((d, d)))[0]
    x = np.random.default_rng(seed).standard_normal((n, d)) * (1 + np.arange(d)) ** -power
    return (x @ turn).astype(np.float32)


def relative_error(codec, x):
    return float(((codec.decode(codec.encode(x)) - x) ** 2).sum() / ((x - x.mean(0)) ** 2).sum())


def recall(description, x, queries, metric=L2):
    index = index_factory(x.shape[1], description, metric)
    index.train(x)
    index.add(x)
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = ivf.nlist
    truth = faiss.knn(queries, x, 10, metric)[1]
    return faiss.eval_intersection(index.search(queries, 10)[1], truth) / truth.size


def trained_codec(token, x, approx=None):
    codec = RslmCodec(x.shape[1], token)
    codec.train(x, approx)
    return codec


@pytest.mark.parametrize(
    ("d", "token"),
    [(2, "Rslm5B"), (7, "Rslm9B"), (100, "Rslm5B"), (100, "Rslm30B"), (100, "Rslm90B"), (100, "Rslm104B")]
    + [(131, "Rslm21B+135B"), (100, "Rslm13B+40B"), (100, "Rslm13B+4G"), (100, "Rslm2G+20B")],
)
def test_bytes_are_as_specified(d, token):
    x = steep(2000, d) + np.float32(0.1)
    codec = trained_codec(token, x)
    stated = reference_b.Codec(d, token, codec._training())
    x, anchors = x[:60], np.tile(stated.mean, (60, 1))
    codes = codec.encode(x)
    assert codes.shape == (60, stated.code_size)
    assert_allclose(stated.rotate(codec.decode(codes)), stated.decode_rotated(codes, anchors), atol=2e-6)
    first = stated.stages[0]
    expected = stated.encode(x, anchors)[:, : first.code_size]
    # The encoder rounds a residual to 16 bits, and takes the axes for orthonormal.
    assert (codes[:, : first.code_size - 4] == expected[:, :-4]).mean() > 0.95
    assert_allclose(np.linalg.norm(codec.decode(codes), axis=1), np.linalg.norm(x, axis=1), rtol=5e-3)
    assert_allclose(codec.inner_products(x[0], codes), codec.decode(codes) @ x[0], atol=1e-5)


def test_a_code_does_not_depend_on_its_batch(metric):
    x = steep(1001, 40) + np.float32(0.05)
    index = trained("IVF8,Rslm17B+20B", metric, x)
    assert_array_equal(index.sa_encode(x[:51]), np.vstack([index.sa_encode(row[None]) for row in x[:51]]))


def test_a_steep_spectrum_uses_every_width():
    stage = reference_b.Codec(200, "Rslm40B", trained_codec("Rslm40B", steep(8000, 200, power=0.8))._training()).stages[
        0
    ]
    assert (stage.counts > 0).all()
    assert (np.diff(stage.gains) < 0).all()
    assert_allclose(stage.matrix @ stage.matrix.T, np.eye(len(stage.matrix)), atol=0.005)


@pytest.mark.parametrize(("power", "most"), [(0, 1.03), (0.5, 0.7), (1.0, 0.2)])
def test_error_is_never_above_that_of_the_g_code_of_the_same_size(power, most):
    x = steep(6000, 96, power=power)
    assert relative_error(trained_codec("Rslm28B", x[:5000]), x[5000:]) < most * relative_error(
        RslmCodec(96, "Rslm2G"), x[5000:]
    )


def test_error_falls_with_every_size():
    x = steep(3000, 40, power=0.5)
    errors = [relative_error(trained_codec(f"Rslm{size}B", x), x) for size in range(5, 45, 3)]
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1e-4


@pytest.mark.parametrize("count", [1, 2, 9, 60, 300])
def test_few_training_vectors_do_as_well_as_no_training(count):
    x = steep(1300, 96, power=0.3)
    error = relative_error(trained_codec("Rslm52B", x[:count]), x[300:])
    assert error < 2.5 * relative_error(RslmCodec(96, "Rslm4G"), x[300:])


@pytest.mark.parametrize("kind", ["constant", "duplicate", "zeros", "one vector"])
def test_degenerate_training_sets(kind, metric):
    x = steep(1000, 32, power=0)
    sample = {
        "constant": np.where(np.arange(32) < 16, np.float32(3), x),
        "duplicate": np.tile(x[:, :8], 4),
        "zeros": 0 * x,
        "one vector": np.tile(x[:1], (1000, 1)),
    }[kind]
    for description in ("Rslm20B", "IVF4,Rslm12B+20B"):
        index = trained(description, metric, sample)
        assert_allclose(index.sa_decode(index.sa_encode(sample)), sample, atol=0.15)
        others = index.sa_decode(index.sa_encode(x))
        assert np.mean((others * x).sum(1) / (x * x).sum(1)) > 0.5


def test_recall_falls_gently_on_another_distribution():
    x, other = steep(4000, 64, power=0.5), steep(4000, 64, 1, power=0.5)[:, ::-1].copy()
    index = trained("IVF8,Rslm36B", x=x)
    index.add(other[100:])
    truth = faiss.knn(other[:100], other[100:], 10)[1]
    assert faiss.eval_intersection(index.search(other[:100], 10)[1], truth) / truth.size > 0.7


def test_data_on_which_the_papers_codes_lose():
    rng = np.random.default_rng(0)
    x = steep(3100, 128, power=0.2)
    x = x / np.linalg.norm(x, axis=1, keepdims=True) + np.float32(3 / np.sqrt(128))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    assert recall("Rslm66B", x[100:], x[:100]) > 0.05 + max(
        recall(other, x[100:], x[:100]) for other in ("SQ4", "Rslm4")
    )

    x, stretch = rng.standard_normal((5100, 100), np.float32), np.where(np.arange(100) < 3, 30, 1).astype("f")
    base, queries = x[100:] * stretch, x[:100] / stretch
    assert recall("IVF32,Rslm29B", base, queries, IP) > recall("IVF32,Rslm2G", base, queries, IP) + 0.15

    one_hot = np.eye(160, dtype=np.float32)
    assert relative_error(trained_codec("Rslm82B", np.tile(one_hot, (9, 1))), one_hot) < 0.02


@pytest.mark.parametrize(
    ("d", "token", "message"),
    [
        (64, "Rslm4B", "from 5 to 68 bytes"),
        (64, "Rslm69B", "from 5 to 68 bytes"),
        (64, "Rslm8B+99999999999999999999B", "from 5 to 68 bytes"),
        (4097, "Rslm48B", "d from 1 to 4096"),
        (64, "Rslm048B", "unknown codec"),
        (64, "RslmB", "as in Rslm48B"),
    ],
)
def test_out_of_range(d, token, message):
    with pytest.raises(RuntimeError, match=message):
        index_factory(d, f"IVF4,{token}")
    with pytest.raises(ValueError, match=message):
        RslmCodec(d, token)


def test_nothing_works_before_training():
    x = steep(300, 16)
    quantizer = faiss.IndexFlatL2(16)
    quantizer.add(x[:4])
    for index in (
        IndexRslm(16, "Rslm8B"),
        IndexIVFRslm(quantizer, 16, 4, "Rslm2+8B"),
        index_factory(16, "HNSW8,Rslm8B"),
    ):
        assert not index.is_trained
        with pytest.raises(RuntimeError, match="trained"):
            index.add(x)
        with pytest.raises(RuntimeError, match="at least one vector"):
            index.train(x[:0])
        copy = clone_index(index)
        copy.train(x)
        copy.add(x)
        assert (index.ntotal, copy.ntotal) == (0, 300)
    index = IndexRslm(16, "Rslm8B")
    index.is_trained = True
    for call in (lambda: index.add(x), lambda: index.search(x, 1), index.get_distance_computer):
        with pytest.raises(RuntimeError, match="not trained"):
            call()
    with pytest.raises(ValueError, match="not trained"):
        RslmCodec(16, "Rslm8B").encode(x)


def test_the_codec_pickles_with_what_it_learnt():
    x = steep(500, 32)
    approx = x + 0.1 * steep(500, 32, 1)
    assert not pickle.loads(pickle.dumps(RslmCodec(32, "Rslm12B"))).is_trained
    codec = trained_codec("Rslm12B", x, approx)
    copy = pickle.loads(pickle.dumps(codec))
    codes = copy.encode(x, approx)
    assert_array_equal(codes, codec.encode(x, approx))
    decoded = copy.decode(codes, approx)
    assert ((decoded - x) ** 2).sum() < 0.05 * ((approx - x) ** 2).sum()
    assert_allclose(copy.inner_products(x[0], codes, approx_scores=approx @ x[0]), decoded @ x[0], atol=1e-5)


@pytest.mark.parametrize("description", ["HNSW16,Rslm40B", "IVF8,Rslm1,Refine(Rslm68B)", "IVF8(Rslm68B),Rslm12B+40B"])
def test_wherever_a_codec_can_stand(description, metric):
    x = steep(1000, 64, power=0.5)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    index = built(description, metric, x)
    distances, labels = index.search(x[:50], 1)
    assert (labels[:, 0] == np.arange(50)).mean() > 0.95
    assert_allclose(distances[labels[:, 0] == np.arange(50)], metric == IP, atol=0.05)
    assert_alike(faiss_rslm.deserialize_index(faiss_rslm.serialize_index(index)), index, x[:9])


@pytest.mark.parametrize("description", ["Rslm12B", "IVF1,Rslm12B"])
def test_other_axes_refuse_to_merge(description):
    x = steep(500, 32)
    one, other = index_factory(32, description), index_factory(32, description)
    if description.startswith("IVF"):
        for index in (one, other):
            index.quantizer.add(0 * x[:1])
    one.train(x)
    other.train(x[::-1].copy())
    other.add(x)
    with pytest.raises(RuntimeError, match="differ in training"):
        one.merge_from(other, 0)
    assert other.ntotal == 500


def test_training_again_leaves_stored_codes_their_meaning():
    x = steep(500, 32)
    for description in ("Rslm12B", "IVF4,Rslm12B"):
        index = built(description, x=x)
        before = index.reconstruct_n(0, 500)
        index.train(x[:, ::-1].copy())
        assert_array_equal(index.reconstruct_n(0, 500), before)


@pytest.mark.parametrize(
    ("at", "value", "message"), [(0, 9, "do not fill"), (27, 0x7F, "gain out of range"), (None, 0, "row of zeros")]
)
def test_damaged_axes_are_refused(at, value, message):
    header, sections = unframe(faiss_rslm.serialize_index(built("Rslm12B", x=steep(300, 32))).tobytes())
    assert (header["index"]["type"], header["index"]["uses"]) == ("IndexRslm+", ["b_codes"])
    training = bytearray(sections[0])
    training[slice(-32, None) if at is None else slice(128 + at, 129 + at)] = bytes([value]) * (32 if at is None else 1)
    with pytest.raises(FormatError, match=message):
        faiss_rslm.deserialize_index(frame(header, [bytes(training), *sections[1:]]))
