"""RslmCodec against the NumPy statement of the codecs, and against what a codec must do."""

import hashlib
import pickle

import numpy as np
import pytest
import reference
from numpy.linalg import norm
from reference import TOKENS

from faiss_rslm import RslmCodec

DIMENSIONS = [1, 2, 7, 64, 100, 128, 129, 256, 257, 384, 1536, 2049]
TWO_STAGES = ["Rslm1G+2G", "Rslm2+3", "Rslm4G+1G", "Rslm1G+4LiteG"]
CASES = [(d, token) for d in DIMENSIONS for token in TOKENS + TWO_STAGES if d >= 64 or "Lite" not in token]


def sample(d, n=24):
    rng = np.random.default_rng(d)
    approx = rng.standard_normal((n, d), np.float32)
    return approx + 0.6 * rng.standard_normal((n, d), np.float32), approx


@pytest.mark.parametrize(("d", "token"), CASES)
def test_agrees_with_the_reference(d, token):
    x, approx = sample(d)
    model = reference.Codec(d, token)
    for anchors, projected in [(approx, True), (approx, False), (None, True)]:
        codec = RslmCodec(d, token, projected)
        given = np.zeros_like(x) if anchors is None else anchors
        codes, expected = codec.encode(x, anchors), model.encode(x, given, projected)
        decoded = model.rotate(codec.decode(codes, anchors))
        np.testing.assert_allclose(decoded, model.decode_rotated(codes, given), atol=2e-5)
        # Single and double precision may fall on two sides of a boundary, but then either code is as good.
        errors = [norm(z - model.rotate(x), axis=1) for z in (decoded, model.decode_rotated(expected, given))]
        np.testing.assert_allclose(*errors, rtol=0.02, atol=1e-3)
        if d > 2:  # below, a stage can leave nothing but rounding noise for the next to code
            assert (codes == expected).all(1).mean() >= 0.9


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("bits", [1, 4])
def test_rotation_is_orthogonal(d, bits):
    """The test above ties the C++ rotation, and its inverse, to this matrix."""
    matrix = reference.rotate(np.eye(d), bits)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(d), atol=1e-12)


def test_code_sizes():
    sizes = {token: RslmCodec(100, token).code_size for token in [*TOKENS, "Rslm1G+2G"]}
    assert list(sizes.values()) == [15, 17, 27, 29, 40, 42, 52, 54, 50, 50, 46]


def test_tables_never_change():
    values = np.concatenate(list(reference.TABLES.values()))
    assert hashlib.sha256(values.tobytes()).hexdigest()[:16] == "108271cb91b782e0"


@pytest.mark.parametrize(("bits", "best"), [(1, 0.342), (2, 0.1075), (3, 0.0345), (4, 0.0095)])
def test_codebooks_are_near_optimal(bits, best):
    points = reference.codebook(bits)
    z = np.random.default_rng(0).standard_normal((400_000, 1, points.shape[1]), np.float32)
    assert ((z - points) ** 2).mean(2).min(1).mean() == pytest.approx(best, rel=0.015)


@pytest.mark.parametrize(("d", "token"), [case for case in CASES if case[1].endswith("G")])
@pytest.mark.parametrize("projected", [True, False])
def test_global_codes_keep_the_norm(d, token, projected):
    x, approx = sample(d, 60)
    x *= np.float32(10.0) ** np.resize(np.arange(-12, 13, 1, np.float32), (60, 1))
    x[::7] *= -1
    codec = RslmCodec(d, token, projected)
    for anchors in (approx, None):
        decoded = codec.decode(codec.encode(x, anchors), anchors)
        np.testing.assert_allclose(norm(decoded.astype(float), axis=1), norm(x.astype(float), axis=1), rtol=5e-4)


@pytest.mark.parametrize("token", TOKENS)
def test_zero_vectors_and_perfect_approximations(token):
    _, approx = sample(100)
    codec = RslmCodec(100, token)
    assert not codec.decode(codec.encode(0 * approx)).any()
    np.testing.assert_array_equal(codec.decode(codec.encode(approx, approx), approx), approx)


@pytest.mark.parametrize(("token", "error"), [("Rslm1G", 0.39), ("Rslm3", 0.04), ("Rslm4LiteG", 0.012)])
def test_largest_dimension(token, error):
    x, _ = sample(65536, 3)
    codec = RslmCodec(65536, token)
    assert ((codec.decode(codec.encode(x)) - x) ** 2).sum() < error * (x**2).sum()


@pytest.mark.parametrize(("d", "token"), [case for case in CASES if case[0] in (1, 7, 100, 257)])
def test_inner_products_match_decoding(d, token):
    x, approx = sample(d, 50)
    query, ids = x[0], np.array([49, 3, 3, 0, 17])
    codec = RslmCodec(d, token)
    whole, relative = codec.encode(x), codec.encode(x, approx)
    close = {"rtol": 1e-4, "atol": 1e-6 * d}
    np.testing.assert_allclose(codec.inner_products(query, whole), codec.decode(whole) @ query, **close)
    scores = codec.inner_products(query, relative, ids, approx[ids] @ query)
    np.testing.assert_allclose(scores, codec.decode(relative, approx)[ids] @ query, **close)


def test_empty_input_and_pickling():
    codec = pickle.loads(pickle.dumps(RslmCodec(8, "Rslm2G", projected=False)))
    assert (codec.d, codec.codec, codec.projected) == (8, "Rslm2G", False)
    codes = codec.encode(np.empty((0, 8)))
    assert codes.shape == (0, 6)
    assert codec.decode(codes).shape == (0, 8)
    assert codec.inner_products(np.ones(8), codes, ids=[]).shape == (0,)


@pytest.mark.parametrize(
    ("d", "token", "message"),
    [(8, "Rslm5", "Rslm4LiteG"), (8, "Rslm1G+", "unknown codec"), (8, "Rslm1+2+3", "unknown codec")]
    + [(63, "Rslm4Lite", "at least 64"), (0, "Rslm1", "from 1 to 65536"), (65537, "Rslm1", "from 1 to 65536")],
)
def test_wrong_codecs(d, token, message):
    with pytest.raises(ValueError, match=message):
        RslmCodec(d, token)


def test_wrong_arguments():
    x, approx = sample(8, 5)
    codec = RslmCodec(8, "Rslm2G")
    codes = codec.encode(x)
    bad = x.copy()
    bad[3, 1] = np.nan
    for call, error, message in [
        (lambda: codec.encode(bad), ValueError, "row 3 of x holds NaN"),
        (lambda: codec.encode(x, bad), ValueError, "row 3 of approx"),
        (lambda: codec.encode(x * 1e20), ValueError, "1e-15 to 1e15"),
        (lambda: codec.encode(x[:, :7]), ValueError, r"shape \(n, 8\)"),
        (lambda: codec.decode(codes, approx[:4]), ValueError, "5 rows"),
        (lambda: codec.decode(codes.astype(int)), TypeError, "uint8"),
        (lambda: codec.inner_products(x, codes), ValueError, "query must have shape"),
        (lambda: codec.inner_products(bad[3], codes), ValueError, "NaN"),
        (lambda: codec.inner_products(x[0], codes, [0, 5]), IndexError, "id 5"),
        (lambda: codec.inner_products(x[0], codes, [-1]), IndexError, "id -1"),
        (lambda: codec.inner_products(x[0], codes, [0, 1], [1.0]), ValueError, "approx_scores"),
    ]:
        with pytest.raises(error, match=message):
            call()
