"""Any bytes give an index that can be searched and saved again, or a RuntimeError.

Most inputs have their checksums and lengths put right after the mutation, so that they reach the code behind them.
"""

import io
import json
import os
import random
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import atheris
import faiss
import numpy as np

from fuzz import harness

with atheris.instrument_imports(include=["faiss_rslm"]):
    import faiss_rslm
    from faiss_rslm._stock import untyped
    from faiss_rslm._target import Target, set_target
    from faiss_rslm.wrappers import children

from tests.framing import frame, unframe

FROZEN = Path(__file__).parent.parent / "tests" / "frozen"
ODD_VALUES: tuple[Any, ...] = (
    0,
    1,
    -1,
    2,
    63,
    65536,
    2**31 - 1,
    2**31,
    2**63 - 1,
    2**64,
    0.5,
    1e39,
    True,
    False,
    None,
    "",
    [],
    {},
)


def _nodes(node: Any) -> list[dict[str, Any]]:
    return [node, *(inner for value in node.values() for inner in _nodes(value))] if isinstance(node, dict) else []


def _seeds() -> Iterator[bytes]:
    yield from (path.read_bytes() for path in sorted(FROZEN.glob("*.index")))
    x = np.random.default_rng(0).standard_normal((200, 8), np.float32) + 1
    points = [(kind, 10, recall, 2 * recall, 3, 1, 2) for kind in (0, 1) for recall in (0.5, 0.95)]
    for text, metric in (
        ("IVF4_Near,Rslm6B+R8_spill_links4", faiss.METRIC_INNER_PRODUCT),
        ("IVF4,Rslm6B+R10_links2", faiss.METRIC_L2),
        ("IVF4,Rslm2G_links4", faiss.METRIC_L2),
        ("Rslm1+2G", faiss.METRIC_L2),
    ):
        index = faiss_rslm.index_factory(8, text, metric)
        if "_Near" in text:
            index.train_queries(x + 2)
        index.train(x)
        index.add(x[:40])
        set_target(index, Target(0.9, np.array(points, np.float32), 0.1, 1, np.inf, index.k_factor))
        yield faiss_rslm.serialize_index(index).tobytes()


def mutate(data: bytes, longest: int, seed: int) -> bytes:
    chance = random.Random(seed)
    try:
        header, sections = unframe(data)
        nodes = [node for node in _nodes(header["index"]) if node]
        node = chance.choice(nodes)
    except (ValueError, LookupError, TypeError):
        return bytes(atheris.Mutate(data, longest))
    name, move = chance.choice(sorted(node)), chance.randrange(8)
    if move == 0:
        return bytes(atheris.Mutate(data, longest))
    if move == 1:
        node[name] = chance.choice(ODD_VALUES)
    elif move == 2:
        node[name] = json.loads(json.dumps(chance.choice(list(chance.choice(nodes).values()))))
    elif move == 3 and isinstance(node[name], str):
        node[name] = atheris.Mutate(node[name].encode(), 40).decode("latin-1")
    elif move == 3 and isinstance(node[name], int):
        node[name] = not node[name] if isinstance(node[name], bool) else node[name] + chance.choice((-1, 1))
    elif move == 4:
        chance.shuffle(sections)
    elif sections:
        number = chance.randrange(len(sections))
        old = sections[number]
        new = atheris.Mutate(old, len(old) + 8)
        sections[number] = new if move == 5 else (new + old[len(new) :])[: len(old)]
    return frame(header, sections)[:longest]


def _use(index: Any) -> None:
    """Search each Rslm index by itself. Faiss's own indexes trust their files, and are not ours to test."""
    held = children(index)
    for child in held:
        _use(child)
    plain = all(type(child) in (faiss.IndexFlatL2, faiss.IndexFlatIP) for child in held)
    if isinstance(index, (faiss_rslm.IndexIVFRslm, faiss_rslm.IndexRslm)) and plain:
        with suppress(RuntimeError, MemoryError):
            queries = np.ones((2, index.d), np.float32)
            index.search(queries, 3)
            index.range_search(queries, 1.0)
            index.search_and_reconstruct(queries, 3)
            some = faiss.IDSelectorRange(3, 20)
            for selector in (some, faiss_rslm.IDSelectorCached(some)):
                index.search(queries, 3, params=faiss.SearchParameters(sel=selector))
            copy = faiss_rslm.clone_index(index)
            assert copy.ntotal == index.ntotal
            copy.remove_ids(some)  # which follows the file's copies and links
            copy.add(queries)
            copy.search(queries, 3)


@atheris.instrument_func
def load(data: bytes) -> None:
    if not data.startswith(b"RSLM"):
        return
    with tempfile.NamedTemporaryFile() as file:
        os.write(file.fileno(), data)
        for read in (
            lambda: faiss_rslm.deserialize_index(data),
            lambda: faiss_rslm.read_index(untyped.PyCallbackIOReader(io.BytesIO(data).read)),
            lambda: faiss_rslm.read_index(file.name, faiss.IO_FLAG_MMAP),
        ):
            try:
                index = read()
            except (RuntimeError, MemoryError):
                continue
            _use(index)


if __name__ == "__main__":
    # Faiss's reader allocates what a forged count says, unless it is given these limits.
    faiss.set_deserialization_vector_byte_limit(1 << 24)
    faiss.set_deserialization_loop_limit(1 << 12)
    harness.run(load, _seeds(), custom_mutator=mutate)
