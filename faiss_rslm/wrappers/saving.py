"""How Faiss's wrappers are saved and rebuilt when they have Rslm inside, which Faiss itself cannot write."""

from collections.abc import Callable
from typing import Any, NamedTuple

import faiss

from faiss_rslm import _stock
from faiss_rslm._loader import native
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.lists import check_positions
from faiss_rslm.container.sections import FaissPart, Section, Sections, array_section, read_array
from faiss_rslm.wrappers.graphs import read_graph, write_graph
from faiss_rslm.wrappers.owning import own, refined, transformed, wrap


class Format(NamedTuple):
    """What a wrapper adds to the files of its parts."""

    #: Given the index and a list of sections, appends its own, and returns its keys in the header.
    save: Callable[[Any, list[Section]], dict[str, Any]]
    #: Given the class, those keys, the sections and the loaded parts, returns an index that owns the parts.
    load: Callable[..., Any]


def save_nothing(index: Any, sections: list[Section]) -> dict[str, Any]:
    return {}


def load_plain(wrapper: Any, fields: Fields, sections: Sections, inner: Any) -> Any:
    return wrap(wrapper, inner)


def save_id_map(index: Any, sections: list[Section]) -> dict[str, Any]:
    count = index.id_map.size()
    if count != index.index.ntotal:
        raise RuntimeError(f"cannot save an id map of {count} ids over an index of {index.index.ntotal} vectors")
    ids = faiss.rev_swig_ptr(index.id_map.data(), count) if count else faiss.vector_to_array(index.id_map)
    sections.append(array_section(ids))
    return {}


def load_id_map(wrapper: Any, fields: Fields, sections: Sections, inner: Any) -> Any:
    ids = read_array(sections, "<i8", inner.ntotal, "ids")
    if sections.mapped and (ivf := faiss.try_extract_index_ivf(inner)):  # no checksum has covered its ids
        check_positions(ivf.invlists, len(ids))
    index = wrap(wrapper, inner)
    faiss.copy_array_to_vector(ids, index.id_map)
    if wrapper is faiss.IndexIDMap2:
        index.construct_rev_map()
    return index


def _transform_part(transform: Any) -> FaissPart:
    return FaissPart(
        lambda writer: faiss.write_VectorTransform(transform, writer),
        lambda: _stock.untyped.Cloner().clone_VectorTransform(transform),
    )


def _load_transform(sections: Sections) -> Any:
    transform = sections.faiss_part(faiss.read_VectorTransform, "transform")
    transform.this.disown()  # Faiss's reader returns an owner, and its cloner does not
    return native.owned_transform(transform)


def save_transforms(index: Any, sections: list[Section]) -> dict[str, Any]:
    sections += [_transform_part(index.chain.at(i)) for i in range(index.chain.size())]
    return {"transforms": index.chain.size()}


def load_transforms(wrapper: Any, fields: Fields, sections: Sections, inner: Any) -> Any:
    return transformed([_load_transform(sections) for _ in range(fields.integer("transforms"))], inner)


def save_refine(index: Any, sections: list[Section]) -> dict[str, Any]:
    return {"k_factor": index.k_factor}


def load_refine(wrapper: Any, fields: Fields, sections: Sections, base: Any, refiner: Any) -> Any:
    if wrapper is faiss.IndexRefineFlat and not isinstance(refiner, faiss.IndexFlat):
        wrapper = faiss.IndexRefine
    index = refined(wrapper, base, refiner)
    index.k_factor = fields.real("k_factor")
    return index


def save_graph(index: Any, sections: list[Section]) -> dict[str, Any]:
    if index.ntotal != index.storage.ntotal:
        raise RuntimeError(f"cannot save a graph of {index.ntotal} nodes over {index.storage.ntotal} vectors")
    sections.append(FaissPart(lambda writer: write_graph(index, writer)))
    return {}


def load_graph(wrapper: Any, fields: Fields, sections: Sections, storage: Any) -> Any:
    index = sections.faiss_part(read_graph, "graph")
    if not isinstance(index, wrapper) or index.storage is not None:
        raise FormatError("the graph's section holds something else")
    if any(getattr(index, name) != getattr(storage, name) for name in ("d", "ntotal", "metric_type")):
        raise FormatError("the file's counts disagree: the graph and its vectors differ in d, ntotal or metric")
    index.storage = storage
    return own(index, storage)


def save_independent(index: Any, sections: list[Section]) -> dict[str, Any]:
    chain = [] if index.vt is None else [index.vt]
    sections += map(_transform_part, chain)
    return {"transforms": len(chain)}


def load_independent(wrapper: Any, fields: Fields, sections: Sections, quantizer: Any, inner: Any) -> Any:
    if not isinstance(inner, faiss.IndexIVF):
        raise FormatError("an independent quantizer must have an IVF index")
    chain = [_load_transform(sections) for _ in range(fields.integer("transforms", 0, 1))]
    return own(wrapper(quantizer, inner, *chain), quantizer, inner, *chain)


PLAIN = Format(save_nothing, load_plain)
ID_MAP = Format(save_id_map, load_id_map)
TRANSFORMS = Format(save_transforms, load_transforms)
REFINE = Format(save_refine, load_refine)
GRAPH = Format(save_graph, load_graph)
INDEPENDENT = Format(save_independent, load_independent)
