"""What B codes have learnt, and the space that queries have shaped, as sections."""

from typing import Any

import faiss
import numpy as np

from faiss_rslm import _warping
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section, Sections, array_section, read_array

FEATURE = "b_codes"
BY_DISTANCE = "by_distance"


def save_assignment(index: Any, fields: dict[str, Any], sections: list[Section]) -> None:
    if index.by_distance:
        warp = np.frombuffer(index._warp(), "<f4")
        fields["uses"].append(BY_DISTANCE)
        fields["directions"] = len(warp) // (index.d + 1)
        sections.append(array_section(warp))


def load_assignment(index: Any, fields: Fields, sections: Sections) -> None:
    if BY_DISTANCE in fields.features():
        values = read_array(sections, "<f4", fields.integer("directions", 0, 64) * (index.d + 1), "queries' directions")
        try:
            _warping.apply(index, _warping.from_floats(values, index.d))
        except RuntimeError as error:
            raise FormatError(f"the file is damaged: {error}") from None


def save_training(index: Any, fields: dict[str, Any], sections: list[Section]) -> None:
    """For a trained index."""
    if FEATURE in fields["uses"]:
        training = np.frombuffer(index._training(), np.uint8)
        fields["training_bytes"] = len(training)
        sections.append(array_section(training))


def load_training(index: Any, fields: Fields, sections: Sections) -> None:
    if FEATURE in fields.features() and "training_bytes" in fields.values:
        training = read_array(sections, "u1", fields.integer("training_bytes", 1), "trained axes")
        index._set_training(faiss.swig_ptr(training), len(training))
