"""Derive the fixed tables of the codecs and print them as C++.

    python tools/make_tables.py > cpp/format/tables.h
    python tools/make_tables.py bands > cpp/format/band_tables.h

The tables are part of the file format. This script records where they come from; its output must never change.
"""

import sys
import textwrap

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import vq
from scipy.integrate import quad
from scipy.stats import norm, qmc

SEED = 2608_30384
GRID = 46  # levels are multiples of 1/46: the finest grid on which the largest (2.73) fits a signed byte

Floats = NDArray[np.float64]


def scalar_levels(count: int) -> Floats:
    """Run Lloyd-Max on the exact N(0, 1) density."""
    levels = np.linspace(-2, 2, count)
    for _ in range(3000):
        edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
        levels = -np.diff(norm.pdf(edges)) / np.diff(norm.cdf(edges))
    return levels[:, None]


def lloyd(samples: Floats, points: Floats, rounds: int) -> tuple[float, Floats]:
    for _ in range(rounds):
        cell, distance = vq(samples, points, check_finite=False)
        sums = np.stack([np.bincount(cell, column, len(points)) for column in samples.T], axis=1)
        points = sums / np.bincount(cell, minlength=len(points))[:, None]
    return float(np.mean(distance**2)), points


def vector_levels(dimension: int) -> Floats:
    """Run k-means with 16 centres on quasi-random Gaussian samples, and polish the best of 24 starts."""
    rng = np.random.default_rng([SEED, dimension])
    samples = norm.ppf(qmc.Sobol(dimension, seed=rng).random_base2(19) + 2.0**-31)
    starts = [lloyd(samples[: 2**15], rng.standard_normal((16, dimension)), 150) for _ in range(24)]
    _, points = lloyd(samples, min(starts, key=lambda start: start[0])[1], 200)
    return points[np.argsort(points[:, 0])]


def in_quarters(points: Floats) -> tuple[Floats, Floats]:
    """Order 2D points so that each four in a row lie together. Also return the mean of each four."""
    samples = norm.ppf(qmc.Sobol(2, seed=np.random.default_rng(SEED)).random_base2(16) + 2.0**-31)
    weights = np.bincount(vq(samples, points)[0])[:, None] / len(samples)

    def means(order: NDArray[np.intp]) -> Floats:
        return (weights * points)[order].reshape(4, 4, 2).sum(1) / weights[order].reshape(4, 4, 1).sum(1)

    def error(order: NDArray[np.intp]) -> float:
        return float((weights[order] * (points[order] - means(order).repeat(4, 0)) ** 2).sum())

    centre, *others = np.argsort(np.linalg.norm(points, axis=1))
    around = sorted(others, key=lambda i: np.arctan2(points[i, 1], points[i, 0]))
    order = min((np.append(centre, np.roll(around, turn)) for turn in range(15)), key=error)
    return points[order], means(order)


def expected_peak(d: int) -> float:
    """The mean of the largest magnitude among d standard normal values."""
    return float(quad(lambda x: 1 - (1 - 2 * norm.sf(x)) ** d, 0, 12, limit=200)[0])


def signed_axes(dimension: int) -> Floats:
    """Both ends of each axis, at the mean of the values nearest to them."""
    return np.vstack([np.eye(dimension), -np.eye(dimension)]) * expected_peak(dimension)


def emit(comment: str, declaration: str, values: list[str]) -> None:
    print(f"\n// {comment}\ninline constexpr {declaration} = {{")
    print(textwrap.fill(", ".join(values), 100, initial_indent="    ", subsequent_indent="    ") + "};")


def band_tables() -> None:
    for name, points in {"Triples": vector_levels(3), "Octets": signed_axes(8)}.items():
        entries = np.rint(points.T * GRID).astype(int)
        emit("[component][nibble], for B codes", f"int8_t k{name}[{entries.size}]", [str(v) for v in entries.flat])


def papers_tables() -> None:
    print(f"\n// A codebook value is its entry below divided by this.\ninline constexpr int kGrid = {GRID};")
    pairs, quarters = in_quarters(vector_levels(2))
    books = {1: vector_levels(4), 2: pairs, 3: scalar_levels(8), 4: scalar_levels(16)}
    for bits, points in books.items():
        entries = np.rint(np.tile(points, (16 // len(points), 1)).T * GRID).astype(int)
        note = "; the 8 levels stand twice, so that the top bit of a nibble is ignored" if bits == 3 else ""
        emit(f"[component][nibble]{note}", f"int8_t kCodebook{bits}[{entries.size}]", [str(v) for v in entries.flat])
    entries = np.rint(quarters.T * GRID).astype(int)
    emit("[component][nibble / 4]: means within kCodebook2", "int8_t kQuarters2[8]", [str(v) for v in entries.flat])

    rng = np.random.default_rng(SEED)
    emit("Tiled over the coordinates", "int8_t kSigns[256]", [str(v) for v in rng.choice([-1, 1], 256)])
    emit("Shuffles a full block", "uint8_t kPermutation[128]", [str(v) for v in rng.permutation(128)])

    knots = sorted({1, 2, 3, 65536} | {step << shift for step in (4, 5, 6, 7) for shift in range(14)})
    emit("Dimensions at which the expected peak is tabulated", f"int kPeakKnots[{len(knots)}]", [str(d) for d in knots])
    peaks = [f"{expected_peak(d):.5f}" for d in knots]
    emit("E[max |z_i|] over that many standard normal values", f"double kPeaks[{len(knots)}]", peaks)


def main() -> None:
    print("// Written by tools/make_tables.py. These values are part of the file format and never change.")
    print("// clang-format off\n#pragma once\n\n#include <cstdint>\n\nnamespace rslm::tables {")
    band_tables() if sys.argv[1:] == ["bands"] else papers_tables()
    print("\n}  // namespace rslm::tables")


if __name__ == "__main__":
    main()
