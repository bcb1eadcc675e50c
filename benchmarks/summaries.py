"""What the README and the manual show of docs/cells.json, as Markdown by the name of its region."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from statistics import geometric_mean
from typing import Any

from benchmarks import figure
from benchmarks.cells import Record
from benchmarks.chosen import OURS
from benchmarks.searcher import BATCH, SINGLE
from benchmarks.sources import UNEVEN
from benchmarks.suites import same_bits, target, writing
from benchmarks.suites.equal_recall import BATCH_ROW, BUILT, HEADLINE, KS, RECALLS, SETS, row_of
from benchmarks.tables import Rows, markdown, paragraphs, table

_QUALITY_ROWS = ("Faiss SQ8", "Faiss SQ4", "Faiss TurboQuant", "Rslm4", "Rslm4Lite", "Rslm3", "Rslm2", "Rslm1")
_SPEED = "queries a second"


def _source(record: Record) -> str:
    commands = " and ".join(f"`{command}`" for command in record["commands"])
    return f"From {commands} on {record['cpu']}" + (f", Rslm on {record['simd']}." if "simd" in record else ".")


def _fastest_peer(cells: Rows) -> str | None:
    peers = (family for family in cells if not family.startswith(OURS))
    return max(peers, key=lambda family: cells[family][_SPEED], default=None)


def _ratio(cells: Rows, family: str = OURS) -> float | None:
    """A family's speed over the fastest peer's: 0 if it does not reach the recall, and None if no peer does."""
    if family not in cells:
        return 0.0
    peer = _fastest_peer(cells)
    return float(cells[family][_SPEED] / cells[peer][_SPEED]) if peer else None


def _times(value: float | None) -> str:
    return "unmatched" if value is None else f"{value:.2f}x" if value else "unreached"


def _by_recall(rows: Rows, k: int, family: str = OURS) -> str:
    return "/".join(_times(_ratio(rows[row_of(k, recall)], family)) for recall in RECALLS)


def _fastest_peers(rows: Rows) -> str:
    peers = (_fastest_peer(cells) for row, cells in rows.items() if row.startswith("k="))
    return ", ".join(dict.fromkeys(filter(None, peers)))


def _in_order(record: Record, uneven: bool) -> dict[str, Rows]:
    names = [name for name in dict.fromkeys([*SETS, *record["sets"]]) if name in record["sets"]]
    return {name: record["sets"][name] for name in names if (name in UNEVEN) == uneven}


def _mean(ratios: Iterable[float | None]) -> str:
    values = list(ratios)
    both = [value for value in values if value]
    mean = _times(geometric_mean(both)) if both else "no mean"
    return mean + f" (in the {len(both)} of {len(values)} cells that both reach)" * (len(both) < len(values))


def _losses(record: Record) -> str:
    lost = defaultdict(list)
    for name, rows in (_in_order(record, False) | _in_order(record, True)).items():
        for row, cells in rows.items():
            if row.startswith("k=") and (value := _ratio(cells)) is not None and value < 1:
                k, _, rest = row.partition(", ")
                lost[f"{name} at {k}"].append(f"{rest} ({_times(value)})")
    return "; ".join(f"{place}, {', '.join(cells)}" for place, cells in lost.items()) or "no cell"


def _costs(rows: Rows) -> dict[str, str]:
    """Of our first index, the one for 95%, beside the peer that is fastest at that recall."""
    peer = _fastest_peer(rows[row_of(10, 95)])
    if not (peer and rows[BUILT][OURS]):
        return {}
    ours, theirs = rows[BUILT][OURS][0], rows[BUILT][peer][0]
    return {
        "Peer at 95%": peer,
        "Bytes a vector, ours/peer": f"{ours['bytes']:,.0f}/{rows[row_of(10, 95)][peer]['bytes']:,.0f}",
        "Build, core-seconds": f"{ours['core-seconds']:,.0f}/{theirs['core-seconds']:,.0f}",
    }


def _means(record: Record) -> tuple[list[str], str]:
    """The sets that count, and our speed on them in words."""
    tables = _in_order(record, False)
    counted = [name for name in tables if name in HEADLINE]
    means = (_mean(_ratio(tables[name][row_of(k, recall)]) for name in counted for recall in RECALLS) for k in KS)
    return counted, " and ".join(f"**{mean}** at k={k}" for mean, k in zip(means, KS, strict=True))


def _headline(record: Record) -> str:
    rows, (counted, means) = table(), _means(record)
    for name, one in _in_order(record, False).items():
        rows[name] = {"Vectors": f"{one['set']['vectors']:,}", "Speed at 90/95/99%": _by_recall(one, 10), **_costs(one)}
    return paragraphs(
        f"![Recall against single-query speed, on real sets](docs/{figure.FILE})",
        "A cell is one set at a recall of 90, 95 or 99%, searched one query at a time. Over each cell's fastest peer, the"
        f" index that `auto_index` builds has a speed of {means}, as geometric means over {', '.join(counted)}. It loses"
        f" {_losses(record)}.",
        markdown("k=10", rows),
        _source(record),
    )


def _held_to_avx2(record: Record) -> str:
    cells = "; ".join(f"{name} {_by_recall(one, 10)}" for name, one in _in_order(record, False).items())
    return (
        f"With Rslm held to AVX2 on {record['cpu']}, and the peers left at their best level, it has {_means(record)[1]},"
        f" and loses {_losses(record)}. At k=10: {cells}."
    )


def _equal_recall(record: Record) -> str:
    rows, uneven = table(), table()
    for name, one in _in_order(record, False).items():
        batch = _times(_ratio(one[BATCH_ROW]))
        rows[name] = {"k=100": _by_recall(one, 100), "Batch": batch, "Fastest peers": _fastest_peers(one)}
    for name, one in _in_order(record, True).items():
        for family in one[BUILT]:
            if family.startswith(OURS):
                uneven[family][f"{name} ({_fastest_peers(one) or 'no peer'})"] = _by_recall(one, 10, family)
    tables = (markdown(corner, cells) for corner, cells in (("Set", rows), ("k=10", uneven)) if cells)
    return paragraphs(*tables, _source(record))


def _tuned(record: Record) -> str:
    rows = table()
    for name, one in record["sets"].items():
        for label, recall in one[target.RECALLS].items():
            rows[label][name] = f"{recall:.1f}"
    short = sum(count for one in record["sets"].values() for count in one[target.SHORT].values())
    note = f"{short:,} filtered queries got too few results. " if short else ""
    return paragraphs(markdown("Recall, %", rows), note + _source(record))


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return f"{_times(ordered[0])} to {_times(ordered[-1])}"


def _filters(record: Record) -> str:
    slowest, lines = [], []
    for name, one in record["sets"].items():
        slowest.append(f"{max(cell['time over unfiltered'] for cell in one[target.CACHED].values()):.1f}x on {name}")
        races = {row.removeprefix(target.RACE): _ratio(one[row]) for row in one if row.startswith(target.RACE)}
        if matched := {label: value for label, value in races.items() if value is not None}:
            lost = ", ".join(label.lower() for label, value in matched.items() if value < 1)
            line = f"- Speed over Faiss's best with a bitmap, on {name}: {_span(matched.values())}."
            lines.append(line + f" Slower at: {lost}." * bool(lost))
    lines.append(f"- Time with `IDSelectorCached` over unfiltered, at worst: {', '.join(slowest)}.")
    return paragraphs("\n".join(lines), _source(record))


def _writing(record: Record) -> str:
    rows = table()
    for name, one in record["sets"].items():
        for label, row in (("A query's 99th percentile", writing.LATENCY), ("The writer's speed", writing.WRITER)):
            rows[label][name] = _times(one[row][writing.TOGETHER] / one[row][writing.ALONE])
        scaling = (_times(one[writing.THREADS][mode]) for mode in (SINGLE, BATCH))
        rows["Two searchers' speed, singly/batched"][name] = "/".join(scaling)
    return paragraphs(markdown("Together over alone", rows), _source(record))


def _growth(record: Record) -> str:
    forms = {
        "Recall": ("recall", "{:.1f}"),
        "Query time": ("query time over fresh", "{:.2f}x"),
        "All rebalancing, in builds": ("rebalancing over a build", "{:.1f}"),
        "Peak memory": ("last peak memory over the index's", "{:.1f}x"),
    }
    rows = table()
    for name, one in record["sets"].items():
        for label, (key, form) in forms.items():
            rows[label][name] = "/".join(form.format(cells[key]) if key in cells else "-" for cells in one.values())
    return paragraphs(markdown("Random order/by topic/window", rows), _source(record))


def _same_bits(record: Record) -> str:
    speeds: dict[str, dict[str, float]] = defaultdict(dict)
    gains = defaultdict(list)
    for name, one in record["sets"].items():
        for bits, cells in one.items():
            for peer in [label for label in cells if label != OURS]:
                gains[peer].append(cells[OURS]["recall@20@30"] - cells[peer]["recall@20@30"])
                for mode in same_bits.MODES:
                    speeds[peer][f"{name}, {bits}, {mode}"] = cells[OURS][mode] / cells[peer][mode]
    rows: dict[str, dict[str, Any]] = {
        peer: {
            "Speed, mean/lowest": f"{_mean(cells.values())}/{_times(min(cells.values()))}",
            "Recall, least/most gained": f"{min(gains[peer]):+.1f}/{max(gains[peer]):+.1f}",
        }
        for peer, cells in speeds.items()
    }
    lost = {peer: [cell for cell, value in cells.items() if value < 1] for peer, cells in speeds.items()}
    losses = "".join(f"Slower than {peer}: {'; '.join(cells)}. " for peer, cells in lost.items() if cells)
    return paragraphs(markdown("Rslm over", rows), losses + _source(record))


def _b_codes(record: Record) -> str:
    rows, peers = table(), table()
    for name, one in record["sets"].items():
        for bits, cells in one.items():
            kinds = [kind for kind in "BG" if kind in cells]
            rows[f"{bits}, {'/'.join(kinds)}"][name] = "/".join(f"{cells[kind]:.1f}" for kind in kinds)
            for peer in [column for column in cells if column not in ("Bytes", *kinds)]:
                peers[f"{bits}, {peer}"][name] = f"{cells[peer]:.1f}"
    return paragraphs(markdown("Recall@10", rows | peers), _source(record))


def _quality(record: Record) -> str:
    rows = table()
    for codec in _QUALITY_ROWS:
        for name, one in record["sets"].items():
            relative = one["relative"][f"{codec}G" if codec.startswith("Rslm") else codec]
            rows[codec][name] = f"{one['whole'][codec]['recall']:.1f}/{relative['recall']:.1f}"
    return paragraphs(markdown("Whole/relative", rows), _source(record))


# Region: (its suite, its text)
REGIONS: dict[str, tuple[str, Callable[[Record], str]]] = {
    "headline": ("equal_recall", _headline),
    "held_to_avx2": ("equal_recall, held to avx2", _held_to_avx2),
    "equal_recall": ("equal_recall", _equal_recall),
    "tuned": ("target", _tuned),
    "filters": ("target", _filters),
    "writing": ("writing", _writing),
    "growth": ("growth", _growth),
    "same_bits": ("same_bits", _same_bits),
    "b_codes": ("b_codes", _b_codes),
    "quality": ("quality", _quality),
}


def regions(records: Mapping[str, Record]) -> dict[str, str]:
    return {region: text(records[suite]) for region, (suite, text) in REGIONS.items() if suite in records}
