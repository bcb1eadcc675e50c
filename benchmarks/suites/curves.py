"""Recall against speed over a sweep of nprobe, as plots."""

from __future__ import annotations

from benchmarks import rivals
from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import BATCH, Call, measure
from benchmarks.tables import Table, paragraphs, skipped_note
from faiss_rslm.evaluation import plot

_PICTURES = {2: "recall_speed.png", 4: "recall_speed_4bit.png"}
_SHARES = (128, 64, 32, 16, 8)  # nprobe is the number of lists over each of these.
_DRAWN = [name for name in rivals.RIVALS if "EDEN" not in name]  # It has no FastScan, and would stretch the axis.


def _curves(corpus: Corpus, bits: int, rounds: int, skipped: set[str]) -> list[plot.Curve]:
    searchers = {f"Rslm{bits}G": rslm(corpus, f"Rslm{bits}G"), **rivals.load(_DRAWN, corpus, bits, skipped)}
    entries = {(name, share): (s, Call(corpus.nlist // share)) for share in _SHARES for name, s in searchers.items()}
    results = measure(entries, corpus, rounds, modes=(BATCH,))
    return [
        plot.Curve(
            label=name,
            family=name,
            recall=[results[name, share].recall or 0.0 for share in _SHARES],
            queries_per_second=[results[name, share].rates[BATCH] for share in _SHARES],
        )
        for name in searchers
    ]


def run(options: Options) -> dict[str, str]:
    parts = []
    skipped: set[str] = set()
    for bits, picture in _PICTURES.items():
        # These are the most jobs of any suite, and a curve averages out noise that a single cell would not.
        panels = {c.name: _curves(c, bits, max(1, options.rounds // 2), skipped) for c in options.corpora()}
        title = f"{bits} bits a dimension: batch search on one thread, k=30"
        if options.docs:
            plot.save(panels, options.docs / picture, title)
        table = Table(f"Share of the lists probed, {bits} bits")
        for name, curves in panels.items():
            for curve in curves:
                for share, recall, rate in zip(_SHARES, curve.recall, curve.queries_per_second, strict=True):
                    table[f"{name}, {curve.label}", f"1/{share}"] = f"{recall:.1f}%, {rate / 1000:.1f}"
        summary = "<summary>The points: recall@20@30, and thousands of queries a second</summary>"
        parts += [f"![{title}]({picture})", f"<details>{summary}", str(table), "</details>"]
    return {"curves": paragraphs(*parts, skipped_note(skipped))}
