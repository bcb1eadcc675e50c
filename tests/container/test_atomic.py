"""Saving as ordinary programs feel it: open handles, owners and folders."""

import errno
import os
import stat
import tempfile

import faiss
import pytest
from samples import X, assert_alike, built

from faiss_rslm import merge_index_files, read_index, serialize_index, write_index
from faiss_rslm.container.atomic import replacing

OLD, NEW = built("IVF8,Rslm2G"), built("Rslm1", x=X[:10])
OLD_BYTES, NEW_BYTES = serialize_index(OLD).tobytes(), serialize_index(NEW).tobytes()

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def saved(tmp_path):
    write_index(OLD, tmp_path / "a.index")
    return tmp_path / "a.index"


def refusing(monkeypatch, name, number, when=lambda *arguments: True):
    """Have a system call fail as it would for another user or on another mount, whoever runs the tests."""
    original = getattr(os, name)

    def call(*arguments, **options):
        if when(*arguments):
            raise OSError(number, os.strerror(number))
        return original(*arguments, **options)

    monkeypatch.setattr(os, name, call)


@pytest.fixture
def closed_folder(saved, monkeypatch):
    def inside(path, *rest):
        return os.path.dirname(path) == str(saved.parent) and not os.path.exists(path)

    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path != saved.parent and access(path, mode))
    for name in ("open", "mkdir"):
        refusing(monkeypatch, name, errno.EACCES, inside)


@pytest.mark.parametrize("make", [tempfile.NamedTemporaryFile, tempfile.TemporaryFile])
def test_open_temporary_file_gets_each_index(make, tmp_path):
    with make(dir=tmp_path, buffering=0) as file:
        for index, expected in ((OLD, OLD_BYTES), (NEW, NEW_BYTES)):
            write_index(index, file.name if isinstance(file.name, str) else f"/dev/fd/{file.name}")
            file.seek(0)
            assert file.read() == expected
    assert not list(tmp_path.iterdir())


def test_reader_of_the_old_file_keeps_it(saved):
    with saved.open("rb") as file:
        write_index(NEW, saved)
        assert (file.read(), saved.read_bytes()) == (OLD_BYTES, NEW_BYTES)


def test_mapped_file_is_replaced_even_if_it_is_open_for_writing(saved):
    mapped = read_index(saved, faiss.IO_FLAG_MMAP)
    with saved.open("r+b"):
        write_index(NEW, saved)
    assert saved.read_bytes() == NEW_BYTES
    assert_alike(mapped, OLD)


@pytest.mark.parametrize("before", [b"", OLD_BYTES], ids=["empty", "index"])
def test_failure_leaves_an_open_file_as_it_was(before, saved):
    saved.write_bytes(before)
    with saved.open("r+b"), pytest.raises(KeyboardInterrupt), replacing(str(saved)) as file:
        file.write(bytes(100_000))
        raise KeyboardInterrupt
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_owner_group_and_mode_are_kept(may_give_away, saved, monkeypatch):
    os.chown(saved, 1234, 5678)
    saved.chmod(0o600)
    inode = saved.stat().st_ino
    if may_give_away:
        write_index(NEW, saved)
    else:
        refusing(monkeypatch, "fchown", errno.EPERM)
        with pytest.warns(RuntimeWarning, match="not atomically: .* owner and group"):
            write_index(NEW, saved)
    status = saved.stat()
    assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o600)
    assert (saved.read_bytes(), status.st_ino != inode) == (NEW_BYTES, may_give_away)


def test_extended_attributes_are_kept(saved):
    try:
        os.setxattr(saved, "user.origin", b"nightly")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    write_index(NEW, saved)
    assert os.getxattr(saved, "user.origin") == b"nightly"


def test_folder_that_is_not_writable(saved, closed_folder):
    with pytest.warns(RuntimeWarning, match="not atomically: its folder is not writable"):
        write_index(NEW, saved)
    assert saved.read_bytes() == NEW_BYTES
    with pytest.raises(OSError, match="Permission denied"):
        write_index(NEW, saved.with_name("other.index"))


def test_merge_into_a_folder_that_is_not_writable(saved, closed_folder, tmp_path_factory):
    write_index(index := built("IVF4,Rslm1"), shard := tmp_path_factory.mktemp("shards") / "0")
    with pytest.warns(RuntimeWarning, match="not atomically"):
        merge_index_files([shard], saved)
    assert_alike(read_index(saved), index)


def test_mapped_file_is_never_written_over(saved, closed_folder):
    mapped = read_index(saved, faiss.IO_FLAG_MMAP)
    with pytest.raises(OSError, match="folder is not writable, and it cannot be written over while it is mapped"):
        write_index(mapped, saved)
    assert saved.read_bytes() == OLD_BYTES


def test_file_that_is_a_mount_point(saved, monkeypatch):
    refusing(monkeypatch, "replace", errno.EBUSY)
    with pytest.warns(RuntimeWarning, match="not atomically: it cannot be replaced"):
        write_index(NEW, saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (NEW_BYTES, [saved])


def test_folder_that_cannot_be_listed(saved, monkeypatch):
    refusing(monkeypatch, "open", errno.EACCES, lambda path, *rest: os.path.isdir(path))
    write_index(NEW, saved)
    assert saved.read_bytes() == NEW_BYTES
