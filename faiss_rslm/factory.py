"""Factory strings. Only the parts that enclose an Rslm codec are read here; Faiss builds all the others."""

import operator
import re
from typing import Any

import faiss

from faiss_rslm import _metrics, _stock
from faiss_rslm._loader import native
from faiss_rslm.files import equip
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm
from faiss_rslm.tree_quantizer import IndexTree
from faiss_rslm.wrappers.owning import own, release, transformed
from faiss_rslm.wrappers.table import words

# Faiss's regular expressions recurse on every character, and overflow the stack on long strings.
_LONGEST = 512
_MULTIPLES = {"": 1, "k": 2**10, "M": 2**20}  # as in "IVF64k"

_PLACES = (
    "an Rslm token stands alone, after IVF<n> or IMI2x<b> and a comma, after HNSW<m> and a comma, or in Refine(...), "
    "as in 'Rslm4', 'IVF4096,Rslm2G', 'HNSW32,Rslm4' or 'IVF4096,PQ32x4fs,Refine(Rslm4Lite)'"
)
_AT_EITHER_END, _LAST, _FIRST = words("either end"), words("last"), words("first")


def index_factory(d: int, description: str, metric: int = faiss.METRIC_L2, own_invlists: bool = True) -> Any:
    """As `faiss.index_factory`, with the Rslm codecs: "IVF4096,Rslm2G", "Rslm4", "HNSW32,Rslm4" and so on.

    Raises:
        RuntimeError: The string is wrong, or the codec does not cover this `d` or metric.
    """
    d = operator.index(d)
    if not isinstance(description, str) or not _names_rslm(description):
        if isinstance(description, str) and (ours := re.search(r"IVF\w+(_Tree|_Near),", description)):
            raise RuntimeError(f"could not parse index string {description!r}: {ours[1]} needs an Rslm codec after it")
        return _stock.index_factory(d, description, metric, own_invlists)
    if metric not in _metrics.SUPPORTED.values():
        raise RuntimeError(f"Rslm supports METRIC_L2 and METRIC_INNER_PRODUCT, not metric {metric}")
    if not 1 <= d < 2**31:
        raise RuntimeError(f"d must be from 1 to 65536, not {d}")
    if len(description) > _LONGEST:
        raise RuntimeError(f"a factory string can have {_LONGEST} characters, not {len(description)}")
    if stray := re.search(r"[^\w,+()]", description, re.ASCII):
        raise RuntimeError(f"could not parse index string {description!r}: it cannot hold {stray[0]!r}")
    for neighbours in re.findall(r"HNSW(\d+)", description):  # Faiss crashes on too few, once vectors are added
        if not 2 <= int(neighbours) <= 65536:
            raise RuntimeError(f"HNSW needs from 2 to 65536 neighbours a node, not {neighbours}")
    index = _build(d, description, int(metric))
    if not own_invlists and isinstance(index, IndexIVFRslm):
        _stock.untyped.IndexIVF.replace_invlists(index, None, False)
    return equip(index)


def _names_rslm(text: str) -> bool:
    return "rslm" in text.lower()  # in any case, so that a misspelt codec gets the list of right ones


def _split(text: str) -> list[str]:
    """Split at the commas that are outside parentheses."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth < 0:
            break
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    if depth:
        raise RuntimeError(f"could not parse index string {text!r}: unbalanced parentheses")
    return parts


def _build(d: int, text: str, metric: int) -> Any:
    """Wrappers bind as in Faiss: id maps outermost, then refiners, then transforms."""
    if not _names_rslm(text):
        return _stock.index_factory(d, text, metric)
    parts = _split(text)
    if len(parts) > 1:
        first, rest, most, last = parts[0], ",".join(parts[1:]), ",".join(parts[:-1]), parts[-1]
        for word, wrapper in _AT_EITHER_END.items():
            if word in (first, last):
                return wrapper.around(_build(d, most if last == word else rest, metric))
        if last == "RFlat":
            return _LAST[last].around(_build(d, most, metric), faiss.IndexFlat(d, metric))
        if (match := re.fullmatch(r"(Refine\w*)\((.+)\)", last)) and match[1] in _LAST:
            refiner = _fetched_singly(_build(d, match[2], metric))
            return _LAST[match[1]].around(_build(d, most, metric), refiner)
        if first in _FIRST:
            return _FIRST[first].around(_build(d, rest, metric))
        if not first.startswith(("IVF", "IMI", "HNSW")):
            return _transformed(d, first, rest, metric)
    if match := re.fullmatch(r"HNSW(\d*)[,_]((?i:rslm)[^,]*)", text):
        return _graph(int(match[1] or 32), IndexRslm(d, match[2], metric))
    if parts[-1].lower().startswith("rslm") and len(parts) <= 2:
        return IndexRslm(d, text, metric) if len(parts) == 1 else _inverted_file(d, parts[0], parts[1], metric)
    raise _misplaced(text)


def _misplaced(text: str) -> RuntimeError:
    return RuntimeError(f"could not parse index string {text!r}: {_PLACES}")


def _stand_in(d: int, token: str, text: str, metric: int, kind: type) -> Any:
    """What Faiss makes of `token` before plain floats, with no inverted lists."""
    if _names_rslm(token):
        raise _misplaced(text)
    try:
        index = _stock.index_factory(d, f"{token},Flat", metric, False)
    except RuntimeError as error:
        if not re.search("could not parse|exception sto[il]", str(error)):
            raise
        raise RuntimeError(f"could not parse {token!r} in index string {text!r}: {_PLACES}") from None
    if not isinstance(index, kind):
        raise _misplaced(text)
    return index


def _transformed(d: int, token: str, rest: str, metric: int) -> Any:
    stand_in = _stand_in(d, token, f"{token},{rest}", metric, faiss.IndexPreTransform)
    transform = native.owned_transform(stand_in.chain.at(0))
    stand_in.chain.clear()
    inner = _build(transform.d_out, rest, metric)
    if not isinstance(inner, faiss.IndexPreTransform):
        return transformed([transform], inner)
    inner.prepend_transform(transform)
    return own(inner, transform)


def _fetched_singly(index: Any) -> Any:
    if isinstance(index, IndexRslm):
        index.row_major = True
    return index


def _graph(neighbours: int, storage: IndexRslm) -> Any:
    graph = own(faiss.IndexHNSW(_fetched_singly(storage), neighbours), storage)
    graph.is_trained = storage.is_trained
    return graph


def _check_sizes(d: int, coarse: str) -> None:
    """Faiss's quantizers allocate by these before our constructor could refuse them."""
    if d > 65536:
        raise RuntimeError(f"d must be from 1 to 65536, not {d}")
    count, halves = re.match(r"IVF(\d+)([kM]?)", coarse), re.fullmatch(r"IMI2x(\d+)", coarse)
    if (count and int(count[1]) * _MULTIPLES[count[2]] >= 2**31) or (halves and 2 * int(halves[1]) >= 31):
        raise RuntimeError(f"could not parse {coarse!r}: nlist must be from 1 to 2147483647")


def _inverted_file(d: int, coarse: str, token: str, metric: int) -> IndexIVFRslm:
    _check_sizes(d, coarse)
    if near := re.fullmatch(r"(IVF\d+[kM]?(_Tree)?)_Near", coarse):
        index = _inverted_file(d, near[1], token, metric)
        index.by_distance = metric == faiss.METRIC_INNER_PRODUCT
        return index
    nested = re.fullmatch(r"(IVF\w+)\((.+)\)", coarse)
    tree = re.fullmatch(r"(IVF\d+[kM]?)_Tree", coarse)
    plain = tree[1] if tree else f"{nested[1]}(Flat)" if nested else coarse
    stand_in = _stand_in(d, plain, f"{coarse},{token}", metric, faiss.IndexIVF)
    quantizer: faiss.Index
    if tree:
        quantizer, trains_alone = IndexTree(d, metric), 0
    elif nested and _names_rslm(nested[2]):
        quantizer, trains_alone = _build(d, nested[2], metric), 2  # k-means on floats, then add the centroids
    else:
        if nested:
            stand_in = _stand_in(d, coarse, f"{coarse},{token}", metric, faiss.IndexIVF)
        quantizer, trains_alone = release(stand_in, "quantizer"), ord(stand_in.quantizer_trains_alone)
    index = own(IndexIVFRslm(quantizer, d, stand_in.nlist, token, metric), quantizer)
    index.quantizer_trains_alone = chr(trains_alone)
    index.cp = stand_in.cp
    return index
