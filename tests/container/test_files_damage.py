"""Damaged and forged files, and writes that fail."""

import errno
import io
import os
import signal
import stat
from pathlib import Path

import faiss
import numpy as np
import pytest
from framing import frame, unframe
from samples import IVF, QUERIES, D, X, assert_alike, built, python

from faiss_rslm import FormatError, IndexRslm, deserialize_index, read_index, serialize_index, write_index
from faiss_rslm.cli import main

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.fixture
def saved(tmp_path):
    write_index(built(IVF[0]), tmp_path / "a.index")
    return tmp_path / "a.index"


def test_every_truncation_and_bit_flip_raises_under_a_memory_cap(tmp_path):
    script = """
        import io, os, pathlib, random, resource, sys
        import faiss, faiss_rslm

        faiss.omp_set_num_threads(1)
        used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (256 << 20),) * 2)
        path, chance, refused = pathlib.Path(sys.argv[2], "damaged"), random.Random(0), 0
        files = [file.read_bytes() for file in sorted(pathlib.Path(sys.argv[1]).glob("*.index"))]

        def refuses(read, *arguments):
            global refused
            try:
                read(*arguments)
            except RuntimeError:
                refused += 1
            else:
                sys.exit("a damaged file was loaded")

        def stream(data):
            faiss_rslm.read_index(faiss.PyCallbackIOReader(io.BytesIO(data).read))

        for data in files:
            path.write_bytes(data)
            for length in reversed(range(len(data))):
                refuses(faiss_rslm.deserialize_index, data[:length])
                if data is files[0] or length % 16 == 0:
                    os.truncate(path, length)
                    refuses(faiss_rslm.read_index, path, faiss.IO_FLAG_MMAP * (length // 16 % 2))
                    refuses(stream, data[:length])
        for flip in range(2000):
            data = bytearray(chance.choice(files))
            bit = flip if flip < 160 else chance.randrange(8 * len(data))  # each bit of the preamble, then any
            data[bit // 8] ^= 1 << bit % 8
            path.write_bytes(data)
            refuses(faiss_rslm.read_index, path)
            refuses(stream, data)
        print(refused)
        """
    result = python(script, FROZEN, tmp_path)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > sum(file.stat().st_size for file in FROZEN.glob("*.index")) + 4000


def test_mapping_checks_all_but_the_lists_and_info_checks_those(saved, capsys):
    data = saved.read_bytes()
    sections = unframe(data)[1]
    for section in sections:
        damaged = bytearray(data)
        damaged[data.index(section) + len(section) // 2] ^= 1
        saved.write_bytes(damaged)
        if section is sections[-1]:
            assert read_index(saved, faiss.IO_FLAG_MMAP).search(QUERIES, 1)[1].min() >= 0
        else:
            with pytest.raises(FormatError, match=f"{saved}: the file is damaged"):
                read_index(saved, faiss.IO_FLAG_MMAP)
        assert main(["info", str(saved)]) == 1
        assert "wrong checksum" in capsys.readouterr().err


def test_mapping_refuses_an_id_outside_the_id_map(tmp_path):
    data = bytearray(serialize_index(built("IDMap,IVF8,Rslm2G")))
    data[data.index(unframe(bytes(data))[1][-2]) + 5] ^= 1  # a high byte of the first id in the lists
    (tmp_path / "index").write_bytes(data)
    with pytest.raises(FormatError, match="list 0 has an id that its id map of 1000 lacks"):
        read_index(tmp_path / "index", faiss.IO_FLAG_MMAP)


def test_info_on_other_files(tmp_path, capsys):
    write_index(built("SQ8"), tmp_path / "theirs")
    (tmp_path / "empty").touch()
    for name, cause in (("theirs", "not an Rslm"), ("empty", "not an Rslm"), ("none", "No such file"), (".", "direc")):
        assert main(["info", str(tmp_path / name)]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line


def test_newer_version_says_so(saved):
    header, sections = unframe(saved.read_bytes())
    with pytest.raises(FormatError, match="format version 2, newer than the 1 .* upgrade"):
        deserialize_index(frame(header, sections, version=2))
    header["index"]["unknown"] = header["unknown"] = 1
    assert_alike(deserialize_index(frame(header, sections)), read_index(saved))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("ivf", {"type": "IndexFuture"}, "'IndexFuture', unknown to this release"),
        ("ivf", {"codec": "Rslm9"}, "unknown codec"),
        ("ivf", {"codec": "Rslm4"}, "counts disagree"),
        ("ivf", {"nlist": 2**31 - 1}, "counts disagree"),
        ("ivf", {"ntotal": 2**62}, "counts disagree"),
        ("ivf", {"ntotal": 2**40, "skipped": 2**40 - 40}, "counts disagree"),
        ("ivf", {"trained": False}, "counts disagree"),
        ("ivf", {"d": 65}, "quantizer has d=64"),
        ("ivf", {"d": -1}, "'d' is -1"),
        ("ivf", {"nprobe": "4"}, "'nprobe' is missing, or of the wrong type"),
        ("ivf", {"k_factor": float("nan")}, "'k_factor' is nan"),
        ("ivf", {"quantizer": None}, "'quantizer' is missing"),
        ("flat", {"ntotal": 2**31 - 256}, "counts disagree"),
        ("flat", {"type": "Faiss"}, "Faiss .* cannot read"),
    ],
    ids=str,
)
def test_forged_header(name, change, cause):
    header, sections = unframe((FROZEN / f"{name}.index").read_bytes())
    header["index"] |= change
    data = frame(header, sections)
    for source in (
        lambda: deserialize_index(data),
        lambda: read_index(faiss.PyCallbackIOReader(io.BytesIO(data).read)),
    ):
        with pytest.raises(FormatError, match=cause):
            source()


def test_sections_that_are_missing_or_left_over():
    header, sections = unframe((FROZEN / "ivf.index").read_bytes())
    for wrong in (sections[:-1], [*sections, b""], [sections[0] + b"\0", *sections[1:]]):
        with pytest.raises(FormatError, match="counts disagree"):
            deserialize_index(frame(header, wrong))


def test_system_errors_name_the_path_and_are_runtime_errors(tmp_path):
    missing = tmp_path / "none" / "a.index"
    for call in (lambda: read_index(missing), lambda: write_index(built("Rslm1"), missing)):
        with pytest.raises(RuntimeError, match=f"No such file.*{missing}") as caught:
            call()
        assert caught.value.errno == errno.ENOENT


def test_wrong_kinds_of_argument():
    for call in (
        lambda: write_index(built("Rslm1"), io.BytesIO()),
        lambda: read_index(io.BytesIO()),
        lambda: deserialize_index(X),
    ):
        with pytest.raises(TypeError, match="a path or a faiss.IO|array of uint8"):
            call()


def test_error_of_a_callback_comes_through():
    def fail(argument):
        raise KeyError("from the callback")

    with pytest.raises(KeyError, match="from the callback"):
        write_index(built("IVF8,Rslm1"), faiss.PyCallbackIOWriter(fail))
    with pytest.raises(KeyError, match="from the callback"):
        read_index(faiss.PyCallbackIOReader(fail))


@pytest.mark.parametrize("killed", [True, False], ids=["killed", "no room"])
def test_write_that_stops_midway_leaves_the_old_file(saved, killed):
    """A limit on the size of files stops the write at a known byte: by a fatal signal, or as a full disk would."""
    before = saved.read_bytes()
    script = """
        import resource, signal, sys
        import numpy as np, faiss_rslm
        index = faiss_rslm.IndexRslm(64, "Rslm4")
        index.add(np.ones((10000, 64)))
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if sys.argv[2] == "True" else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (100000, 100000))
        faiss_rslm.write_index(index, sys.argv[1])
        """
    result = python(script, saved, killed)
    others = [file.stat().st_size for file in saved.parent.iterdir() if file != saved]
    if killed:
        assert (result.returncode, others) == (-signal.SIGXFSZ, [100000])
    else:
        assert (result.returncode, others) == (1, [])
        assert f"File too large: '{saved}'" in result.stderr
    assert saved.read_bytes() == before
    assert_alike(read_index(saved), built(IVF[0]))


def test_file_is_synced_before_it_replaces_the_old_and_the_folder_after(saved, monkeypatch):
    before, seen, fsync = saved.read_bytes(), [], os.fsync

    def watch(descriptor):
        fsync(descriptor)
        seen.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), saved.read_bytes() == before))

    monkeypatch.setattr(os, "fsync", watch)
    write_index(built("Rslm1"), saved)
    assert seen == [(False, True), (True, False)]


def test_links_and_permissions_are_kept(saved):
    saved.chmod(0o640)
    (link := saved.with_name("link")).symlink_to(saved)
    write_index(built("Rslm1"), link)
    assert (link.is_symlink(), stat.S_IMODE(saved.stat().st_mode), read_index(saved).codec) == (True, 0o640, "Rslm1")


def unsaveable():
    shards = faiss.IndexShards(D)
    shards.add_shard(IndexRslm(D, "Rslm1"))
    yield shards, "IndexShards that holds an Rslm index"
    yield faiss.IndexIVFFlat(IndexRslm(D, "Rslm4"), D, 8), "IndexIVFFlat that holds an Rslm index"
    id_map = built("IDMap,Rslm1")
    id_map.index.add(X[:1])
    yield id_map, "id map of 1000 ids over an index of 1001"
    endless = built("Rslm1+2")
    endless.k_factor = np.inf
    yield endless, "k_factor of inf"


def test_index_that_could_not_be_read_back_is_not_written(saved):
    before = saved.read_bytes()
    for index, cause in unsaveable():
        for save in (lambda index: write_index(index, saved), serialize_index):
            with pytest.raises(RuntimeError, match=cause):
                save(index)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])
