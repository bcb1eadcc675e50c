"""What the README and the manual show of docs/cells.json, as Markdown by the name of its region."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from benchmarks.cells import Record, skipped_note
from benchmarks.searcher import BATCH, SINGLE
from benchmarks.suites.equal_recall import OURS, RECALLS
from benchmarks.tables import markdown, paragraphs

Records = Mapping[str, Record]

# The suites in the table of ratios, each with how a row names one of its groups.
_RATIO_ROWS = {
    "search": "{}",
    "scann": "{}, equal recall",
    "avx2": "{}, AVX2 only",
    "calls": "Faiss PQ fsr, {}",
    "mapped": "{}; ours mapped",
    "two_stage": "`{}`; ours `Rslm1G+2G`",
    "flat": "{}; ours flat",
}
_QUALITY_ROWS = ("Faiss SQ8", "Faiss SQ4", "Faiss TurboQuant", "Rslm4", "Rslm4Lite", "Rslm3", "Rslm2", "Rslm1")


def _rows() -> dict[str, dict[str, str]]:
    return defaultdict(dict)


def _source(records: Records, suites: Iterable[str]) -> str:
    """The commands and CPUs behind a table, and the peers that were missing."""
    commands: dict[tuple[str, str], list[str]] = defaultdict(list)
    for suite in suites:
        commands[records[suite]["cpu"], records[suite]["command"].replace(suite, "{}", 1)].append(suite)
    lines = [f"From `{command.format(' '.join(names))}` on {cpu}." for (cpu, command), names in commands.items()]
    return " ".join(filter(None, [*lines, *dict.fromkeys(skipped_note(records[suite]) for suite in suites)]))


def _times(ratio: float) -> str:
    return f"{ratio:.2f}x" if ratio else "out of reach"


def _lost(cells: Mapping[str, float]) -> str:
    return "; ".join(f"{cell} ({_times(ratio)})" for cell, ratio in cells.items())


def _ratios(records: Records) -> str:
    rows, losses = _rows(), []
    suites = [suite for suite in _RATIO_ROWS if "ratios" in records.get(suite, {})]
    for suite in suites:
        for group, summary in records[suite]["ratios"].items():
            name = _RATIO_ROWS[suite].format(group)
            rows[name]["Mean (lowest)"] = f"{summary['mean']:.2f}x ({summary['lowest']:.2f}x)"
            if summary["lost"]:
                losses.append(f"- Lost to {name}: {_lost(summary['lost'])}")
    return paragraphs(markdown("Rslm's speed over", rows), "\n".join(losses), _source(records, suites))


def _span(values: Iterable[float]) -> str:
    ordered = sorted(round(value) for value in values)
    return " to ".join(f"{value:,}" for value in dict.fromkeys([ordered[0], ordered[-1]]))


def _headline(records: Records) -> str:
    record = records["equal_recall"]
    sizes: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row, cells in record["tables"][SINGLE].items():
        for family, cell in cells.items():
            sizes[family][row.split(", ")[0]].append(cell["bytes"])
    memory = {family: {name: _span(values) for name, values in sets.items()} for family, sets in sizes.items()}
    verdicts = [
        f"- {label}, Rslm has {summary['mean']:.2f} times the speed of each cell's fastest peer, as a geometric mean"
        f"{'' if summary['lowest'] else ' over the cells that it reaches'}."
        f" It loses {_lost(summary['lost']) or 'no cell'}."
        for label, mode in (("One query at a time", SINGLE), ("In a batch", BATCH))
        for summary in [record["ratios"][mode]]
    ]
    return paragraphs(
        "![Recall against single-query speed, on four real sets](docs/equal_recall.png)",
        "Recall@10 is the share of a query's 10 true neighbours that are among its 10 results."
        " A cell is one set at 90, 95 or 99%.",
        "\n".join(verdicts),
        markdown("Memory, in bytes a vector", memory),
        _source(records, ["equal_recall"]),
    )


def _equal_recall(records: Records) -> str:
    rows, tables = _rows(), records["equal_recall"]["tables"]
    for mode in (SINGLE, BATCH):
        for row, cells in tables[mode].items():
            rates = {family: cell["queries a second"] for family, cell in cells.items()}
            ours = rates.pop(OURS, 0)
            best = max(rates, key=rates.__getitem__, default=None)
            name, recall = row.split(", ")
            rows[f"{name}, {mode}"][recall] = f"{_times(ours / rates[best])} ({best})" if best else "no peer"
    return paragraphs(markdown("Rslm's speed over the fastest peer", rows), _source(records, ["equal_recall"]))


def _scanned(records: Records) -> str:
    rows, (scanned, selector) = _rows(), records["scanned"]["tables"].values()
    recalls = [f"{recall}%" for recall in RECALLS]
    for name, cells in scanned.items():
        (_, plain), *others = cells.items()
        for column, counts in others:
            savings = [f"{plain[r] / counts[r]:.2f}" if r in plain and r in counts else "-" for r in recalls]
            rows[name][column] = "/".join(savings)
        if found := selector[name]["Early stop"]:
            rows[name]["Recall, all ids/1%"] = f"{found['all ids']:.1f}/{found['selected']:.1f}"
    return paragraphs(markdown("Times fewer at 90/95/99%", rows), _source(records, ["scanned"]))


def _b_codes(records: Records) -> str:
    rows, (recall, memory) = _rows(), records["b_codes"]["tables"].values()
    for row, cells in recall.items():
        name, bits = row.split(", ")
        rows[f"{bits}, B/G" if "G" in cells else f"{bits}, B"][name] = "/".join(
            f"{cells[kind]:.1f}" for kind in "BG" if kind in cells
        )
    for row, cells in recall.items():
        for peer in [column for column in cells if column not in ("Bytes", "B", "G")]:
            rows[f"1 bit, {peer}"][row.split(", ")[0]] = f"{cells[peer]:.1f}"
    resident = "; ".join(f"{row}: {cells['Resident']:.1f}" for row, cells in memory.items())
    note = f"Resident bytes a vector: {resident}." if resident else ""
    return paragraphs(markdown("Recall@10", rows), f"{note} {_source(records, ['b_codes'])}".strip())


def _b_speed(records: Records) -> str:
    rows, (search, building) = _rows(), records["b_speed"]["tables"].values()
    for name, cells in search.items():
        rows["Single queries"][name] = "out of reach"
        if "B" in cells:
            ratio = cells["B"]["queries a second"] / cells["Rslm2G"]["queries a second"]
            rows["Single queries"][name] = f"{ratio:.2f}x `{cells['B']['index'].partition(',')[2]}`"
        add = building[name]["Add, vectors a second"]
        rows["`add`"][name] = f"{add['B'] / add['Rslm2G']:.2f}x"
        rows["`train`, seconds"][name] = f"{building[name]['Train, s']:.1f}"
    return paragraphs(markdown("Speed over `Rslm2G`", rows), _source(records, ["b_speed"]))


def _stress(records: Records) -> str:
    record = records["stress"]
    ties = record["ratios"]["Faiss SQ8"]
    lines = [f"- Among the ties, Rslm has {ties['lowest']:.1f} to {ties['highest']:.1f} times the speed of SQ8."]
    for case, cells in record["tables"]["Interruptions"].items():
        lines.append(f"- {case}: stops within {cells['Longest delay, s']:.2g} s.")
    return paragraphs("\n".join(lines), _source(records, ["stress"]))


def _large(records: Records) -> str:
    rows, record = _rows(), records["large"]
    for row, cells in record["tables"][SINGLE].items():
        for family, cell in cells.items():
            rows[f"{row.split(', ')[1]}, {family}"] = {
                "Index": f"`{cell['index']}`",
                "Queries a second": _short(cell["queries a second"]),
                "Rslm's speed over it": _times(cells[OURS]["queries a second"] / cell["queries a second"]),
                "Bytes a vector": _short(cell["bytes"]),
                "Build, core-seconds": _short(cell["build, core-seconds"]),
            }
    return paragraphs(markdown("Recall@10", rows), _source(records, ["large"]))


def _tuned(records: Records) -> str:
    rows, record = _rows(), records["tuned"]
    (table,) = record["tables"].values()
    for row, cells in table.items():
        name, target = row.split(", ")
        chosen, by_hand = cells["auto_index"], cells[f"by hand, {SINGLE}"]
        rows[name][target] = f"{chosen['recall']:.1f}, {_times(chosen[SINGLE] / by_hand['queries a second'])}"
    batch = record["ratios"][BATCH]
    note = f"In a batch the mean is {_times(batch['mean'])}, and the lowest {_times(batch['lowest'])}."
    return paragraphs(
        markdown("Recall, and speed over the best by hand", rows), f"{note} {_source(records, ['tuned'])}"
    )


def _quality(records: Records) -> str:
    rows, tables = _rows(), records["quality"]["tables"]
    for codec in _QUALITY_ROWS:
        relative = tables["relative"][f"{codec}G" if codec.startswith("Rslm") else codec]
        for name, cell in tables["whole"][codec].items():
            rows[codec][name] = f"{cell['recall']:.1f}/{relative[name]['recall']:.1f}"
    return paragraphs(markdown("Whole/relative", rows), _source(records, ["quality"]))


def _whole(suite: str) -> Callable[[Records], str]:
    """All the tables of a suite that has few cells, with three digits to a number."""

    def text(records: Records) -> str:
        tables = [
            markdown(title, {row: {name: _short(cell) for name, cell in cells.items()} for row, cells in rows.items()})
            for title, rows in records[suite]["tables"].items()
        ]
        return paragraphs(*tables, _source(records, [suite]))

    return text


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


# Region: (the suite without which it has nothing to show, its text)
_REGIONS: dict[str, tuple[str, Callable[[Records], str]]] = {
    "headline": ("equal_recall", _headline),
    "equal_recall": ("equal_recall", _equal_recall),
    "scanned": ("scanned", _scanned),
    "b_codes": ("b_codes", _b_codes),
    "b_speed": ("b_speed", _b_speed),
    "ratios": ("search", _ratios),
    "stress": ("stress", _stress),
    "large": ("large", _large),
    "tuned": ("tuned", _tuned),
    "quality": ("quality", _quality),
    **{suite: (suite, _whole(suite)) for suite in ("training", "tree", "growth", "copies")},
}


def regions(records: Records) -> dict[str, str]:
    return {region: text(records) for region, (suite, text) in _REGIONS.items() if suite in records}
