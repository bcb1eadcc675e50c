"""B codes in plain NumPy and double precision, as docs/codec.md states them. The axes are data, from a training."""

import numpy as np
import reference

TABLES = reference.TABLES | reference.read_tables("band_tables.h")

#: The points of each width, finest first. The first takes two nibbles, and the others one.
WIDTHS = [
    ((np.arange(256) - 127.5) / 28)[:, None],
    *(
        TABLES[name].reshape(-1, 16).T / 46
        for name in ("kCodebook4", "kCodebook2", "kTriples", "kCodebook1", "kOctets")
    ),
]


class Stage(reference.Stage):
    """Takes its axes from the start of `training`, of which `used` bytes are its own."""

    def __init__(self, d, token, training):
        self.d, self.code_size, self.scales, self.bits = d, int(token[4:-1]), 2, 0
        self.counts = np.frombuffer(training, "<u4", 6).astype(int)
        self.gains = np.frombuffer(training, "<f4", 6, 24).astype(float)
        self.axes = [count * points.shape[1] for count, points in zip(self.counts, WIDTHS, strict=True)]
        self.plain = self.counts[0] == d
        rows = np.frombuffer(training, np.int8, 0 if self.plain else sum(self.axes) * d, 48).reshape(-1, d)
        self.used = 48 + rows.size
        self.matrix = np.eye(d) if self.plain else rows / np.linalg.norm(rows.astype(float), axis=1, keepdims=True)

    def values(self, indices):
        return self.along_axes(indices) @ self.matrix

    def along_axes(self, indices):
        bands = zip(np.split(indices, np.cumsum(self.counts)[:-1]), WIDTHS, self.gains, strict=True)
        return np.concatenate([gain * points[chosen].T.ravel() for chosen, points, gain in bands])

    def quantize(self, residual):
        along, gains = self.matrix @ residual, np.repeat(self.gains, self.axes)
        z = along / gains
        if self.plain or not z.any():
            return self.nearest(z * WIDTHS[0].max() / (np.abs(z).max() or 1))
        by_bands, by_length = 1 / np.sqrt(np.mean(z**2)), np.linalg.norm(gains) / np.linalg.norm(along)
        distinct = max(by_bands, by_length) >= 1.1 * min(by_bands, by_length)
        codes = [self.nearest(gain * z) for gain in [by_bands, by_length][: 1 + distinct]]
        return max(codes, key=lambda code: (u := self.along_axes(code[0])) @ along / np.linalg.norm(u))

    def nearest(self, z):
        indices = np.concatenate(
            [
                ((band.reshape(points.shape[1], -1).T[:, None] - points) ** 2).sum(2).argmin(1)
                for band, points in zip(np.split(z, np.cumsum(self.axes)[:-1]), WIDTHS, strict=True)
            ]
        )
        return indices, self.values(indices)

    def encode(self, x, anchor, projected):
        return super().encode(x, anchor, projected and 2**-7 <= x @ anchor / (anchor @ anchor) <= 255)

    def pack(self, code):
        indices, *scales = code
        whole, nibbles = indices[: self.counts[0]], indices[self.counts[0] :]
        return np.concatenate([whole, nibbles[::2] | nibbles[1::2] << 4, np.array(scales, "<u2").view("u1")]).astype(
            "u1"
        )

    def unpack(self, row):
        whole, pairs = row[: self.counts[0]], row[self.counts[0] : -4]
        indices = np.concatenate([whole, np.stack([pairs & 15, pairs >> 4], 1).ravel()]).astype(int)
        return indices, *row[-4:].copy().view("<u2").tolist()


class Codec(reference.Codec):
    """`training` is that of a flat index or an `RslmCodec`: the mean, then the axes of each B stage."""

    def __init__(self, d, token, training):
        self.mean, training = np.frombuffer(training, "<f4", d), training[4 * d :]
        self.stages = []
        for name in token.removeprefix("Rslm").split("+"):
            banded = name.endswith("B")
            self.stages.append(Stage(d, f"Rslm{name}", training) if banded else reference.Stage(d, f"Rslm{name}"))
            training = training[self.stages[-1].used if banded else 0 :]
        assert not training
        self.code_size = sum(stage.code_size for stage in self.stages)
