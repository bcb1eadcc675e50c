"""The codecs in plain NumPy and double precision, as docs/codec.md states them.

Only the tables are shared with the C++: they are data, and are read from its header.
"""

import re
from pathlib import Path

import numpy as np


def read_tables(header):
    text = (Path(__file__).parents[1] / "cpp/format" / header).read_text()
    found = re.findall(r"(k\w+)\[\d+\] = \{(.*?)\}", text, re.DOTALL)
    return {name: np.array(values.split(","), float) for name, values in found}


TABLES = read_tables("tables.h")
TOKENS = [f"Rslm{name}{scaling}" for name in ("1", "2", "3", "4", "4Lite") for scaling in ("", "G")]


def codebook(bits):
    """One point a row."""
    points = TABLES[f"kCodebook{bits}"].reshape(-1, 16).T / 46
    return points[:8] if bits == 3 else points


def hadamard(size):
    matrix = np.ones((1, 1))
    while len(matrix) < size:
        matrix = np.kron([[1, 1], [1, -1]], matrix)
    return matrix / np.sqrt(size)


def rotate(x, bits):
    z = np.array(x, float)
    d = z.shape[1]
    block = min(128, 1 << (d.bit_length() - 1))
    blocks = d // block
    starts = [block * i for i in range(blocks)] + [d - block] * (d % block > 0)

    def one_pass(offset):
        z[:] *= TABLES["kSigns"][(np.arange(d) + offset) % 256]
        for start in starts:
            z[:, start : start + block] = z[:, start : start + block] @ hadamard(block)

    one_pass(0)
    if bits < 4 or d > 256:
        width = block.bit_length() - 1
        shuffle = TABLES["kPermutation"] if block == 128 else [int(f"{i:0{width}b}"[::-1], 2) for i in range(block)]
        whole = z[:, : blocks * block].reshape(len(z), blocks, block)[:, :, np.array(shuffle, int)]
        z[:, : blocks * block] = whole.transpose(0, 2, 1).reshape(len(z), -1)
        one_pass(127)
    return z


def to_short(value, mantissa_bits, bias):
    if value == 0:
        return 0
    exponent = int(np.floor(np.log2(value)))
    code = ((exponent + bias) << mantissa_bits) + int((value / 2.0**exponent - 1) * 2**mantissa_bits + 0.5)
    return min(max(code, 0), 0xFFFF)


def from_short(code, mantissa_bits, bias):
    exponent, mantissa = divmod(code, 1 << mantissa_bits)
    return 2.0 ** (exponent - bias) * (1 + mantissa / 2**mantissa_bits)


def local_value(code):
    return from_short(code, 9, 63) if code else 0.0


class Stage:
    """One stage, on rotated vectors, one at a time. A code is (indices, local scale, global scale)."""

    def __init__(self, d, token):
        self.d, self.bits = d, int(token[4])
        self.lite, self.scales = "Lite" in token, 1 + token.endswith("G")
        self.points = codebook(self.bits)
        self.groups = -(-d // self.points.shape[1])
        self.head = 16 * self.scales if self.lite else 0
        self.width = 3 if self.bits == 3 else 4
        self.index_bytes = -(-self.groups * self.width // 8)
        self.code_size = self.index_bytes + (0 if self.lite else 2 * self.scales)

    def values(self, indices):
        points = self.points[indices]
        points[: self.head] = codebook(3)[indices[: self.head]]
        return points.T.ravel()[: self.d]

    def quantize(self, residual):
        peak = np.abs(residual).max()
        gain = np.interp(self.d, TABLES["kPeakKnots"], TABLES["kPeaks"]) / peak if peak else 0
        while True:
            groups = np.resize(np.append(gain * residual, [0] * 3), (self.points.shape[1], self.groups)).T
            indices = ((groups[:, None] - self.points) ** 2).sum(2).argmin(1)
            indices[: self.head] = np.abs(groups[: self.head, :1] - codebook(3).T).argmin(1)
            if self.values(indices).any() or not peak:
                return indices, self.values(indices)
            gain *= 2

    def encode(self, x, anchor, projected):
        norm = np.linalg.norm

        def by_residual(residual):
            indices, u = self.quantize(residual)
            return indices, u, norm(residual) / norm(u) if u.any() else 0

        def restoring_norm(indices, u, scale):
            local = to_short(scale, 9, 63)
            length = norm(anchor + local_value(local) * u)
            return (indices, local, to_short(norm(x) / length, 12, 8)) if 2**-7 <= norm(x) / length <= 255 else None

        def by_projection():
            along = anchor * (x @ anchor) / (anchor @ anchor)
            indices, u = self.quantize(x - along)
            across = u - anchor * (u @ anchor) / (anchor @ anchor)
            if norm(across) <= 0.1 * norm(u):
                return None
            result = along + across * norm(x - along) / norm(across)
            (s, st), *_ = np.linalg.lstsq(np.stack([anchor, u], 1), result, rcond=None)
            return restoring_norm(indices, u, st / s) if 2**-7 <= s <= 255 else None

        if self.scales == 1:
            indices, _, scale = by_residual(x - anchor)
            return indices, to_short(scale, 9, 63), 8 << 12
        if norm(anchor) < 64 * norm(x):
            code = by_projection() if projected and norm(anchor) > 1e-6 * norm(x) else None
            if code := code or restoring_norm(*by_residual(x - anchor)):
                return code
        indices, _, scale = by_residual(x)
        local = to_short(scale / (1.5 * 2**-8), 9, 63)
        return indices, local, to_short(scale / local_value(local), 12, 8) if local else 0

    def decode(self, code, anchor):
        indices, local, outer = code
        return from_short(outer, 12, 8) * ((outer >= 4096) * anchor + local_value(local) * self.values(indices))

    def pack(self, code):
        indices, *scales = code
        fields = (indices[:, None] >> np.arange(self.width)) & 1
        scale_bits = ((np.array(scales[: self.scales])[:, None] >> np.arange(16)) & 1).ravel()
        if self.lite:
            fields[: self.head, 3] = scale_bits
            return np.packbits(fields, bitorder="little")
        return np.append(np.packbits(fields, bitorder="little"), np.packbits(scale_bits, bitorder="little"))

    def unpack(self, row):
        bits = np.unpackbits(row, bitorder="little").astype(int)
        fields = bits[: self.groups * self.width].reshape(-1, self.width)
        scale_bits = fields[: self.head, -1].copy() if self.lite else bits[8 * self.index_bytes :]
        fields[: self.head, -1] = 0
        scales = (scale_bits.reshape(-1, 16) @ (1 << np.arange(16))).tolist()
        return fields @ (1 << np.arange(self.width)), *(scales + [8 << 12])[:2]


class Codec:
    def __init__(self, d, token):
        first, *others = token.split("+")
        self.stages = [Stage(d, first)] + [Stage(d, "Rslm" + other) for other in others]
        self.code_size = sum(stage.code_size for stage in self.stages)

    def rotate(self, x):
        return rotate(x, self.stages[0].bits)

    def encode(self, x, approx, projected=True):
        rows = []
        for z, anchor in zip(self.rotate(x), self.rotate(approx), strict=True):
            parts = []
            for stage in self.stages:
                code = stage.encode(z, anchor, projected)
                parts.append(stage.pack(code))
                anchor = stage.decode(code, anchor)
            rows.append(np.concatenate(parts))
        return np.array(rows)

    def decode_rotated(self, rows, approx):
        vectors = []
        for row, anchor in zip(rows, self.rotate(approx), strict=True):
            for stage in self.stages:
                anchor, row = stage.decode(stage.unpack(row[: stage.code_size]), anchor), row[stage.code_size :]
            vectors.append(anchor)
        return np.array(vectors)
