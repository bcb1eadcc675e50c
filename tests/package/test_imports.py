"""The package has no import circle, and the names and pickles of release 0.1.0 still work."""

import importlib
import pickle
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest
from samples import python

from faiss_rslm import FormatError, _arrays, serialize_index, vector_files
from faiss_rslm.neighbors import nearest

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.mark.parametrize("depth", [None, 2], ids=["modules", "folders"])
def test_no_import_circle(depth):
    """Imports inside functions count too."""
    graph, order = grimp.build_graph("faiss_rslm", cache_dir=None), TopologicalSorter()
    for module in graph.modules:
        for imported in graph.find_modules_directly_imported_by(module):
            user, used = (".".join(name.split(".")[:depth]) for name in (module, imported))
            if user != used and not module.startswith("faiss_rslm._native"):
                order.add(user, used)
    modules = list(order.static_order())  # raises an error that shows the circle
    assert (
        modules.index("faiss_rslm.indexes") < modules.index("faiss_rslm.wrappers") < modules.index("faiss_rslm.files")
    )


def test_every_released_name_can_be_imported():
    lines = [line.split() for line in (FROZEN / "names.txt").read_text().splitlines()]
    lost = [
        (module, name)
        for module, *names in lines
        for name in names
        if not hasattr(importlib.import_module(module), name)
    ]
    assert (len(lines), lost) == (46, [])


def test_a_moved_module_can_be_the_first_import():
    result = python("import faiss_rslm.files.errors, faiss_rslm.tree; print(faiss_rslm.tree.children.__name__)")
    assert result.stdout == "children\n", result.stderr


def test_a_moved_name_is_still_where_it_was():
    from faiss_rslm.evaluation.data import exact_costs
    from faiss_rslm.readers.rows import Ids
    from faiss_rslm.scaling.chunks import as_file
    from faiss_rslm.tuning.nearest import Nearest

    assert (as_file, Ids) == (vector_files.as_file, _arrays.Ids)
    assert (exact_costs, Nearest) == (nearest.exact_costs, nearest.Nearest)


def test_released_pickles_load():
    objects = pickle.loads((FROZEN / "objects.pickle").read_bytes())
    for name in ("flat", "ivf", "id_map"):
        assert serialize_index(objects[name]).tobytes() == (FROZEN / f"{name}.index").read_bytes()
    assert (objects["codec"].codec, objects["codec"].projected) == ("Rslm2G", False)
    assert type(objects["error"]) is FormatError
