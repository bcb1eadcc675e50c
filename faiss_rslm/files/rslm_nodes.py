"""How `IndexIVFRslm` and `IndexRslm` are saved and rebuilt."""

import math
from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

from faiss_rslm import _metrics, _stock
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.lists import LONGEST_LIST, list_sizes, lists_section, load_lists
from faiss_rslm.container.sections import Data, Section, Sections, array_section, as_bytes, read_array
from faiss_rslm.container.sources import PIECE, Bytes
from faiss_rslm.files import links, spill, target, training
from faiss_rslm.files.direct_map import choose_copies, chosen_copies
from faiss_rslm.files.options import load_clustering, save_clustering
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm
from faiss_rslm.wrappers.owning import own
from faiss_rslm.wrappers.views import hiding_view

_MAP = _stock.untyped.DirectMap
_DIRECT_MAPS = {"none": _MAP.NoMap, "array": _MAP.Array, "hashtable": _MAP.Hashtable}

#: What a node may use that release 0.1.0 lacks. `save_*` lists under "uses" those that the index needs.
FLAT_FEATURES = (training.FEATURE, target.FEATURE)
IVF_FEATURES = (
    *FLAT_FEATURES,
    *("no_lists", "chosen_copies", "probe_margin", "r_codes"),
    *(spill.FEATURE, links.FEATURE, training.BY_DISTANCE),
)


def _name(value: int, names: dict[str, int]) -> str:
    for name, known in names.items():
        if value == known:
            return name
    raise RuntimeError(f"cannot save an index that has {value} in place of one of {', '.join(names)}")


def _is_sparse_array(direct_map: str, skipped: int) -> bool:
    """Such a map takes memory for each skipped vector, and no bytes of the file vouch for that count."""
    return direct_map == "array" and skipped > 1 << 24


def _common_fields(index: Any) -> dict[str, Any]:
    return {
        "d": index.d,
        "metric": _name(index.metric_type, _metrics.SUPPORTED),
        "codec": index.codec,
        "ntotal": index.ntotal,
        "k_factor": index.k_factor,
        "projected": index.projected,
        "uses": [training.FEATURE] * ("B" in index.codec) + ["r_codes"] * ("+R" in index.codec),
    }


def _make(kind: Any, fields: Fields, **arguments: Any) -> Any:
    d, codec, metric = fields.integer("d", 1, 65536), fields.text("codec"), fields.choice("metric", _metrics.SUPPORTED)
    index = kind(d=d, codec=codec, metric=metric, **arguments)
    index.k_factor, index.projected = fields.real("k_factor"), fields.flag("projected")
    return index


def save_flat(index: Any, sections: list[Section]) -> dict[str, Any]:
    ntotal, code_size = index.ntotal, index.code_size
    step = max(1, PIECE // code_size)

    def pieces() -> Iterator[Bytes]:
        for first in range(0, ntotal, step):
            codes = np.empty((min(step, ntotal - first), code_size), np.uint8)
            index._copy_codes(first, len(codes), faiss.swig_ptr(codes))
            yield as_bytes(codes)

    fields = {**_common_fields(index), "row_major": index._prefers_rows()}
    target.save_target(index, fields, sections)
    if index.is_trained:
        training.save_training(index, fields, sections)
    sections.append(Data(ntotal * code_size, pieces()))
    return fields


def load_flat(fields: Fields, sections: Sections) -> Any:
    index = _make(IndexRslm, fields)
    index.row_major = fields.flag("row_major")
    target.load_target(index, fields, sections)
    training.load_training(index, fields, sections)
    ntotal, code_size = fields.integer("ntotal", 0, LONGEST_LIST), index.code_size
    if sections.mapped:
        index._map_codes(*sections.place(ntotal * code_size, "codes"), ntotal)
        return index
    step = max(1, PIECE // code_size)
    with sections.stream(ntotal * code_size, "codes") as source:
        if sections.complete:
            index._reserve(ntotal)
        for first in range(0, ntotal, step):
            codes = source.read(min(step, ntotal - first) * code_size)
            index.add_sa_codes(np.frombuffer(codes, np.uint8).reshape(-1, code_size))
    return index


def save_ivf(index: Any, sections: list[Section]) -> dict[str, Any]:
    fields = {
        **_common_fields(index),
        "nlist": index.nlist,
        "nprobe": index.nprobe,
        "max_codes": index.max_codes,
        "parallel_mode": index.parallel_mode,
        "direct_map": _name(index.direct_map.type, _DIRECT_MAPS),
        "quantizer_trains_alone": ord(index.quantizer_trains_alone),
        "clustering": save_clustering(index.cp),
        "trained": index.is_trained,
    }
    spill.save_spill(index, fields)
    links.save_count(index, fields)
    _save_margin(index, fields)
    if index.is_trained:
        _save_anchors(index, fields, sections)
    elif index.ntotal:
        raise RuntimeError("cannot save an index that holds vectors and is marked as not trained")
    training.save_assignment(index, fields, sections)
    target.save_target(index, fields, sections)
    if not index.is_trained:
        return fields
    training.save_training(index, fields, sections)
    if index.invlists is None:
        fields["uses"].append("no_lists")
    else:
        _save_lists(index, fields, sections)
        spill.save_copies(index, sections)
        links.save_links(index, sections)
    return fields


def _save_margin(index: Any, fields: dict[str, Any]) -> None:
    if not index.probe_margin >= 0:
        raise RuntimeError(f"cannot save a probe_margin of {index.probe_margin}")
    if index.probe_margin < math.inf:
        fields["uses"].append("probe_margin")
        fields["probe_margin"] = index.probe_margin
    if index._longest_vector:
        fields["longest_vector"] = index._longest_vector
    if index._fitted_list_length:
        fields["fitted_list_length"], fields["arrivals"] = index._fitted_list_length, index._arrivals
    if index._max_bytes:
        fields["max_bytes"] = index._max_bytes


def _load_margin(index: Any, fields: Fields) -> None:
    if "probe_margin" in fields.features():
        index.probe_margin = fields.real("probe_margin")
    if "longest_vector" in fields.values:
        index._longest_vector = fields.real("longest_vector")
    if "fitted_list_length" in fields.values:
        index._fitted_list_length, index._arrivals = fields.real("fitted_list_length"), fields.integer("arrivals")
    if "max_bytes" in fields.values:
        index._max_bytes = fields.real("max_bytes")


def _save_anchors(index: Any, fields: dict[str, Any], sections: list[Section]) -> None:
    fields["own_centroids"] = not index._anchors_follow_quantizer()
    scales = np.empty(index.nlist, "<f4")
    centroids = np.empty((index.nlist, index.d), "<f4") if fields["own_centroids"] else None
    index._get_anchors(None if centroids is None else faiss.swig_ptr(centroids), faiss.swig_ptr(scales))
    sections.append(array_section(scales))
    if centroids is not None:
        sections.append(array_section(centroids))


def _save_lists(index: Any, fields: dict[str, Any], sections: list[Section]) -> None:
    sizes = list_sizes(index.invlists)
    stored = int(sizes.sum())
    fields["skipped"] = index.ntotal - stored
    if stored > index.ntotal:
        raise RuntimeError(f"the lists hold {stored} vectors, but ntotal is {index.ntotal}: set it to match them")
    if stored < index.ntotal and (view := hiding_view(index.invlists)):
        raise RuntimeError(
            f"cannot save or clone an index whose {view} shows {stored} of its {index.ntotal} vectors: put the lists"
            f" behind that view back with replace_invlists, or set ntotal to {stored} to keep only those"
        )
    if _is_sparse_array(fields["direct_map"], fields["skipped"]):
        raise RuntimeError("cannot save an array direct map over so many skipped vectors: use a hashtable")
    sections += [array_section(sizes), lists_section(index.invlists, sizes)]
    if fields["direct_map"] == "hashtable" and len(chosen := chosen_copies(index, sizes)):
        fields["uses"].append("chosen_copies")
        fields["chosen_copies"] = len(chosen)
        sections.append(array_section(chosen))


def load_ivf(fields: Fields, sections: Sections, quantizer: Any) -> Any:
    nlist, ntotal, trained = fields.integer("nlist", 1, 2**31 - 1), fields.integer("ntotal"), fields.flag("trained")
    # Read before anything of size nlist is made, as proof of that count.
    scales = read_array(sections, "<f4", nlist, "scales") if trained else None
    # On a full quantizer the index would build a model at once, only to build it again with the file's scales.
    index = _make(IndexIVFRslm, fields, quantizer=faiss.IndexFlat(quantizer.d), nlist=nlist)
    index.quantizer, index.referenced_objects = quantizer, [quantizer]
    own(index, quantizer)
    index.nprobe, index.max_codes = (fields.integer(name, 0, 2**64 - 1) for name in ("nprobe", "max_codes"))
    index.parallel_mode = fields.integer("parallel_mode", -(2**31), 2**31 - 1)
    index.quantizer_trains_alone = chr(fields.integer("quantizer_trains_alone", 0, 2))
    load_clustering(index.cp, fields.object("clustering"))
    _load_margin(index, fields)
    has_centroids = trained and fields.flag("own_centroids")
    centroids = read_array(sections, "<f4", nlist * index.d, "centroids") if has_centroids else None
    training.load_assignment(index, fields, sections)
    target.load_target(index, fields, sections)
    if scales is None:
        if ntotal:
            raise FormatError(f"the file's counts disagree: an index that is not trained has ntotal {ntotal}")
        index.is_trained = False
        _load_direct_map(index, fields)
    else:
        training.load_training(index, fields, sections)
        index._set_anchors(None if centroids is None else faiss.swig_ptr(centroids), faiss.swig_ptr(scales))
        if "no_lists" not in fields.features():
            _load_lists(index, fields, sections)
            spill.load_spill(index, fields)  # only now, or the copies would be made anew
            spill.load_copies(index, fields, sections)
            links.load_links(index, fields, sections)
            return index
        _stock.untyped.IndexIVF.replace_invlists(index, None, False)
        index.ntotal = ntotal
    spill.load_spill(index, fields)
    links.load_count(index, fields)
    return index


def _load_lists(index: Any, fields: Fields, sections: Sections) -> None:
    ntotal, skipped = fields.integer("ntotal"), fields.integer("skipped")
    sizes = read_array(sections, "<i8", index.nlist, "list sizes")
    if sizes.min() < 0 or sizes.max() > LONGEST_LIST or int(sizes.sum()) + skipped != ntotal:
        raise FormatError(f"the file's counts disagree: the list sizes do not add up to ntotal, {ntotal}")
    if _is_sparse_array(fields.text("direct_map"), skipped):
        raise FormatError("the file's counts disagree: an array direct map has too many skipped vectors")
    load_lists(index.invlists, index._map_lists, sizes, sections)
    index.ntotal = ntotal
    _load_direct_map(index, fields)
    if "chosen_copies" in fields.features():
        if index.direct_map.type != _MAP.Hashtable:
            raise FormatError("the file's counts disagree: only a hashtable has chosen copies")
        choose_copies(index, sizes, read_array(sections, "<i8", 2 * fields.integer("chosen_copies"), "chosen copies"))


def _load_direct_map(index: Any, fields: Fields) -> None:
    direct_map = fields.choice("direct_map", _DIRECT_MAPS)
    try:
        index.set_direct_map_type(direct_map)
    except RuntimeError:  # ids that no array can index: Faiss lets lists be filled behind the back of their map
        index.set_direct_map_type(_MAP.Hashtable)
