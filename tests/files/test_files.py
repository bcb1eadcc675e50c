"""Sound files: every way to write and read them."""

import io
import os
import pickle
import threading
import tracemalloc
from pathlib import Path

import faiss
import numpy as np
import pytest
from framing import frame, unframe
from numpy.testing import assert_array_equal
from samples import (
    FLAT,
    IVF,
    NESTED,
    QUERIES,
    D,
    N,
    X,
    assert_alike,
    assert_same,
    built,
    fill,
    python,
    trained,
    vectors,
)

from faiss_rslm import (
    IndexRslm,
    clone_index,
    deserialize_index,
    downcast_index,
    index_factory,
    read_index,
    serialize_index,
    write_index,
)
from faiss_rslm.cli import main

FROZEN = sorted((Path(__file__).parents[1] / "frozen").glob("*.index"))
ours_and_theirs = pytest.mark.parametrize("description", [IVF[0], NESTED[2], "PCA32,IVF8,SQ8"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.index"


@pytest.mark.parametrize("file", FROZEN, ids=lambda file: file.stem)
@pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP], ids=["read", "mapped"])
def test_frozen_file_gives_its_results_and_its_bytes(file, flag):
    index, expected = read_index(file, flag), np.load(file.with_suffix(".npz"))
    assert_same(index.search(expected["queries"], 5), (expected["distances"], expected["labels"]))
    header, sections = unframe(file.read_bytes())
    assert frame(header, sections) == file.read_bytes()
    assert serialize_index(index).tobytes() == file.read_bytes()


def test_layout_of_an_ivf_file_is_as_documented():
    index = built("IVF8,Rslm2G", x=X[:100])
    header, (quantizer, scales, sizes, lists) = unframe(serialize_index(index).tobytes())
    assert (header["index"]["type"], header["index"]["quantizer"]) == ("IndexIVFRslm", {"type": "Faiss"})
    assert quantizer == faiss.serialize_index(index.quantizer).tobytes()
    assert len(scales) == 4 * 8
    codes, expected = index.sa_encode(X[:100]), b""
    for number, size in enumerate(np.frombuffer(sizes, "<i8")):
        ids = np.flatnonzero(codes[:, 0] == number)
        assert len(ids) == size
        expected += ids.astype("<i8").tobytes() + codes[ids, 1:].tobytes()
        expected += bytes(-len(expected) % 8)
    assert lists == expected


def test_a_new_process_gets_identical_results(tmp_path):
    indexes = [built(description) for description in IVF + FLAT + NESTED]
    for number, index in enumerate(indexes):
        write_index(index, tmp_path / f"{number}.index")
    (tmp_path / "pickle").write_bytes(pickle.dumps((QUERIES, indexes)))
    script = """
        import pathlib, pickle, sys
        folder = pathlib.Path(sys.argv[1])
        queries, indexes = pickle.loads((folder / "pickle").read_bytes())
        import faiss_rslm
        indexes += [faiss_rslm.read_index(path) for path in sorted(folder.glob("*.index"))]
        (folder / "results").write_bytes(pickle.dumps([index.search(queries, 10) for index in indexes]))
        """
    result = python(script, tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert_array_equal(pickle.loads((tmp_path / "results").read_bytes()), [i.search(QUERIES, 10) for i in indexes] * 2)


@ours_and_theirs
def test_every_writer_gets_the_same_bytes(description, path):
    index = built(description)
    expected = serialize_index(index).tobytes()
    for target in (lambda: path, lambda: str(path), lambda: bytes(path), lambda: faiss.FileIOWriter(str(path))):
        write_index(index, target())
        assert path.read_bytes() == expected
        path.unlink()
    write_index(index, writer := faiss.VectorIOWriter())
    assert faiss.vector_to_array(writer.data).tobytes() == expected
    pieces = []
    write_index(index, faiss.BufferedIOWriter(faiss.PyCallbackIOWriter(pieces.append), 1000))
    assert b"".join(pieces) == expected


def vector_reader(data):
    reader = faiss.VectorIOReader()
    faiss.copy_array_to_vector(np.frombuffer(data, np.uint8), reader.data)
    return reader


def dribble(data):
    stream = io.BytesIO(data)
    return faiss.PyCallbackIOReader(lambda count: stream.read(min(count, 777)))


READERS = {
    "file": lambda data, path: faiss.FileIOReader(str(path)),
    "vector": lambda data, path: vector_reader(data),
    "zero copy": lambda data, path: faiss.ZeroCopyIOReader(faiss.swig_ptr(np.frombuffer(data, np.uint8)), len(data)),
    "stream": lambda data, path: dribble(data),
    "buffered": lambda data, path: faiss.BufferedIOReader(dribble(data), 1000),
}


@pytest.mark.parametrize("make", READERS.values(), ids=READERS)
def test_indexes_follow_one_another_in_a_reader(make, path):
    indexes = [built(description) for description in (IVF[0], "SQ8", NESTED[2], FLAT[0])]
    data = b"".join(serialize_index(index).tobytes() for index in indexes) + b"rest"
    path.write_bytes(data)
    reader = make(data, path)
    for index in indexes:
        assert_alike(read_index(reader), index)
    assert reader.read_bytes(4) == b"rest"


@ours_and_theirs
def test_through_a_pipe(description, path):
    index = built(description)
    os.mkfifo(path)
    writer = threading.Thread(target=write_index, args=(index, path))
    writer.start()
    assert_alike(read_index(path), index)
    writer.join()
    assert path.is_fifo()


def test_files_without_rslm_are_faiss_own(path):
    index = built("IDMap,PCA32,IVF8,SQ8")
    write_index(index, path)
    assert path.read_bytes() == faiss.serialize_index(index).tobytes() == serialize_index(clone_index(index)).tobytes()
    for source in (path, faiss.FileIOReader(str(path))):
        lists = faiss.extract_index_ivf(mapped := read_index(source, faiss.IO_FLAG_MMAP)).invlists
        assert isinstance(faiss.downcast_InvertedLists(lists), faiss.OnDiskInvertedLists)
        assert_alike(mapped, index)


@pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP, faiss.IO_FLAG_MMAP_IFC])
def test_stock_faiss_refuses_our_files(flag):
    for file in FROZEN:
        with pytest.raises(RuntimeError, match="RSLM.* not recognized"):
            faiss.read_index(str(file), flag)


def test_mapping_needs_a_file(path):
    index = built(IVF[0])
    data = serialize_index(index)
    with pytest.raises(RuntimeError, match="IO_FLAG_MMAP needs a regular file"):
        deserialize_index(data, faiss.IO_FLAG_MMAP)
    assert fill(deserialize_index(data, faiss.IO_FLAG_MMAP_IFC)).ntotal == 2 * N
    path.write_bytes(bytes(24) + data.tobytes())
    reader = faiss.FileIOReader(str(path))
    reader.read_bytes(24)
    mapped = read_index(reader, faiss.IO_FLAG_MMAP)
    del reader
    assert_alike(mapped, index)


@pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable])
def test_direct_map_of_a_mapped_index(kind, path):
    index = built(IVF[1])
    index.set_direct_map_type(kind)
    write_index(index, path)
    mapped = read_index(path, faiss.IO_FLAG_MMAP)
    assert_array_equal(mapped.reconstruct_batch(np.arange(N)), index.reconstruct_n())
    with pytest.raises(RuntimeError, match="read-only"):
        mapped.update_vectors(np.arange(1), X[:1])


def test_array_map_that_its_lists_have_outgrown_loads_as_a_hashtable():
    index, part = built(IVF[0]), trained(IVF[0])
    part.make_direct_map()
    index.copy_subset_to(part, faiss.InvertedLists.SUBSET_TYPE_ID_RANGE, 900, N)
    assert_array_equal(deserialize_index(serialize_index(part)).reconstruct(950), index.reconstruct_n()[950])


@pytest.mark.parametrize("description", [IVF[0], FLAT[0], NESTED[1]])
def test_mapped_index_outlives_its_file_and_clones_into_memory(description, path):
    index = built(description)
    write_index(index, path)
    mapped = read_index(path, faiss.IO_FLAG_MMAP)
    write_index(mapped, path)
    write_index(built("Rslm1", x=X[:3]), path)
    path.unlink()
    assert_alike(mapped, index)
    assert_array_equal(serialize_index(fill(clone_index(mapped))), serialize_index(fill(index)))


def test_stacked_lists_of_mapped_shards_are_written_in_little_memory(tmp_path):
    x = vectors(4000, 1024)
    empty, shards, stack = (
        trained("IVF64,Rslm4", faiss.METRIC_INNER_PRODUCT, x[:128]),
        [],
        faiss.InvertedListsPtrVector(),
    )
    write_index(fill(clone_index(empty), x), tmp_path / "shard")
    for _ in range(8):
        shards.append(read_index(tmp_path / "shard", faiss.IO_FLAG_MMAP))
        stack.push_back(shards[-1].invlists)
    lists = faiss.HStackInvertedLists(stack.size(), stack.data())
    empty.replace_invlists(lists, False)
    with pytest.raises(RuntimeError, match="lists hold 32000 vectors, but ntotal is 0"):
        write_index(empty, tmp_path / "whole")
    empty.ntotal = 8 * len(x)
    tracemalloc.start()
    write_index(empty, tmp_path / "whole")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "whole").stat().st_size / 8
    assert_array_equal(read_index(tmp_path / "whole").search(x[:3], 8)[1], np.repeat(np.arange(3)[:, None], 8, 1))


@pytest.mark.parametrize("description", ["IVF1,Rslm4", "Rslm4", "IDMap,Flat,Refine(Rslm1)"])
def test_sections_longer_than_one_piece(description):
    index = built(description, x=vectors(2500, 1024))
    data = serialize_index(index).tobytes()
    for twin in (deserialize_index(data), read_index(dribble(data)), clone_index(index)):
        assert serialize_index(twin).tobytes() == data


@pytest.mark.parametrize("description", IVF + FLAT + NESTED)
@pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP], ids=["read", "mapped"])
def test_untrained_and_empty_indexes(description, flag, path):
    write_index(index_factory(D, description), path)
    assert read_index(path, flag).is_trained == ("IVF" not in description)
    write_index(trained(description), path)
    assert (read_index(path, flag).search(QUERIES, 2)[1] == -1).all()


def test_untrained_index_trains_as_it_would_have(metric):
    index = index_factory(D, "IVF8_HNSW8,Rslm2G", metric)
    index.cp.niter, index.cp.seed = 3, 99
    twin = deserialize_index(serialize_index(index))
    for each in (index, twin):
        each.train(X)
    assert_array_equal(twin.sa_encode(X), index.sa_encode(X))


@pytest.mark.skipif(faiss.__version__.startswith("1.14."), reason="this Faiss has no file for a plain IndexHNSW")
def test_graph_without_its_storage_is_a_file_of_faiss():
    graph = faiss.deserialize_index(serialize_index(built("HNSW8,Rslm4"), faiss.IO_FLAG_SKIP_STORAGE))
    assert (graph.ntotal, graph.storage) == (N, None)


def test_parts_made_by_hand_stay_with_their_owners():
    base, refiner = trained(IVF[0]), IndexRslm(D, "Rslm4")
    index = fill(faiss.IndexRefine(base, refiner))
    twin = clone_index(index)
    assert (base.thisown, refiner.thisown, index.own_fields, twin.own_fields) == (True, True, False, True)
    del index
    assert_alike(downcast_index(twin.base_index), base)
    del twin
    assert_alike(base, built(IVF[0]))


def test_info_describes_a_sound_file(path, capsys):
    index = built("IDMap,IVF8,Rslm1G+2G", faiss.METRIC_INNER_PRODUCT)
    downcast_index(index.index).k_factor = 2.5
    write_index(index, path)
    assert main(["info", str(path)]) == 0
    assert capsys.readouterr().out.splitlines() == [
        f"{path}: format version 1, {path.stat().st_size:,} bytes, all checksums right",
        "IndexIDMap d=64 metric=ip ntotal=1000",
        "  IndexIVFRslm d=64 metric=ip ntotal=1000 codec=Rslm1G+2G code_size=32 nlist=8 nprobe=8 k_factor=2.5",
        "    IndexFlatIP d=64 metric=ip ntotal=8",
    ]
