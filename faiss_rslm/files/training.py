"""What B codes have learnt, as sections."""

from typing import Any

import faiss
import numpy as np

from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section, Sections, array_section, read_array

FEATURE = "b_codes"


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
