"""The recall target: fields, and a section with the points of its calibration."""

import math
from typing import Any

from faiss_rslm._target import COLUMNS, Target, set_target, target_of
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section, Sections, array_section, read_array

FEATURE = "target_recall"
_MOST_POINTS = 1 << 16


def save_target(index: Any, fields: dict[str, Any], sections: list[Section]) -> None:
    if target := target_of(index):
        fields["uses"].append(FEATURE)
        fields["target"] = {
            "recall": target.recall,
            "points": len(target.points),
            "usual_distance": target.usual_distance,
            "nprobe": target.nprobe,
            "k_factor": target.k_factor,
            **({"probe_margin": target.probe_margin} if target.probe_margin < math.inf else {}),
        }
        sections.append(array_section(target.points))


def load_target(index: Any, node: Fields, sections: Sections) -> None:
    if FEATURE not in node.features():
        return
    fields = node.object("target")
    points = read_array(sections, "<f4", fields.integer("points", 1, _MOST_POINTS) * len(COLUMNS), "calibration")
    target = Target(
        fields.real("recall"),
        points.reshape(-1, len(COLUMNS)),
        fields.real("usual_distance"),
        fields.integer("nprobe", 1, 2**63),
        fields.real("probe_margin") if "probe_margin" in fields.values else math.inf,
        fields.real("k_factor"),
    )
    try:
        set_target(index, target)
    except RuntimeError as error:
        raise FormatError(f"the file's recall target is damaged: {error}") from None
