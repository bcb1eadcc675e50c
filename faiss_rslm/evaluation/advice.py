"""What to build, in view of a comparison."""

from __future__ import annotations

from collections.abc import Sequence

from faiss_rslm._escaping import shell_words
from faiss_rslm.evaluation.comparison import Comparison, Entry, Point


def _fastest(result: Comparison, entries: Sequence[Entry], recall: float) -> tuple[Entry, Point] | None:
    name = f"recall@{result.neighbors}@{result.neighbors}"
    enough = [(entry, point) for entry in entries for point in entry.points if point.recalls[name].mean >= 100 * recall]
    return max(enough, key=lambda pair: pair[1].queries_per_second, default=None)


def _describe(entry: Entry, point: Point) -> str:
    setting = f" at {point.setting}" if point.setting else ""
    return f"{entry.index}{setting}, with {point.queries_per_second:,.0f} queries/s in {entry.file_bytes:.0f} bytes a vector"


def recommend(result: Comparison, recall: float, data: Sequence[str], options: Sequence[str], metric: str) -> str:
    """The fastest index that reaches `recall`, and the command that builds it from `data`, read with `options`."""
    goal = f"recall@{result.neighbors} of {100 * recall:g}%"
    best = _fastest(result, result.results, recall)
    ours = _fastest(result, [entry for entry in result.results if "Rslm" in entry.index], recall)

    names = ["./" * name.startswith("-") + name for name in data]

    def command(*string: str) -> str:
        settings = ["--metric", metric, "--recall", f"{recall:g}", "--k", str(result.neighbors)]
        return "    " + shell_words(["faiss-rslm", "build", *names, *string, "vectors.index", *settings, *options])

    lines = [f"Fastest at {goal}: {_describe(*best)}." if best else f"No setting above reaches {goal}."]
    if best and ours != best:
        lines.append(f"Of Rslm: {_describe(*ours)}." if ours else "No Rslm index above reaches it.")
    if ours:
        lines += [
            "To build it, with nprobe and k_factor tuned:",
            command("L2norm," * (metric == "cosine") + ours[0].index),
        ]
    lines += ["To have the index chosen from many more, and tuned:", command()]
    return "\n".join(lines)
