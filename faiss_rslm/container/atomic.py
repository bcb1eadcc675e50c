"""Writes a file all at once or not at all, wherever a new file can stand in for the old one."""

import errno
import os
import secrets
import shutil
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from faiss_rslm.container.handles import is_mapped, is_open_for_writing

# What a folder says that takes no new file, and a name that cannot be given to another file, such as a mount point.
_REFUSALS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Yield a file whose bytes take the place of those at `path` once they are whole and on the disk.

    A link is followed. Owner, group, mode and extended attributes are kept. docs/format.md lists the cases in which
    the old file is written over.
    """
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    target = os.path.realpath(path)
    if old is None:
        writing = _beside(target, None)
    elif not stat.S_ISREG(old.st_mode):
        writing = _stream(path)
    elif old.st_size == 0 or old.st_nlink == 0:  # nothing to protect, or no name to give away: /dev/fd/3
        writing = _in_place(path, old)
    else:
        os.close(os.open(path, os.O_WRONLY))  # a rename would not respect a read-only file
        writing = _beside(target, old)
    with writing as file:
        yield file


@contextmanager
def _stream(path: str) -> Iterator[BinaryIO]:
    with open(path, "wb") as file:
        yield file


@contextmanager
def _in_place(path: str, old: os.stat_result, reason: str | None = None) -> Iterator[BinaryIO]:
    """A failure leaves the file empty. With a `reason`, the user is warned."""
    if old.st_size and is_mapped(path, old):
        raise OSError(errno.EBUSY, f"{reason or 'it has no name'}, and it cannot be written over while it is mapped")
    if reason:
        warnings.warn(f"{path} is written in place, not atomically: {reason}", RuntimeWarning, stacklevel=2)
    # Without O_CREAT, which Linux refuses on another user's file in a sticky folder.
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        with open(descriptor, "wb", closefd=False) as file:
            yield file
        os.fsync(descriptor)
    except BaseException:
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
        raise
    finally:
        os.close(descriptor)


@contextmanager
def _beside(target: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    """Fill a temporary file, and rename it; or copy it over the old file, if that must stay the same file."""
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        descriptor = os.open(temporary, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600 if old else 0o666)
    except OSError as error:
        if old is None or error.errno not in _REFUSALS:
            raise
        descriptor = None
    if descriptor is None:
        assert old
        with _in_place(target, old, "its folder is not writable") as file:
            yield file
        return
    try:
        with open(descriptor, "r+b") as file:
            same_owner = old is None or _inherit(descriptor, target, old)
            yield file
            file.flush()
            os.fsync(descriptor)
            if old is None:
                os.replace(temporary, target)
            else:
                _take_place(file, temporary, target, old, same_owner)
    finally:
        with suppress(OSError):
            os.unlink(temporary)
    _sync_folder(folder)


def _inherit(descriptor: int, path: str, old: os.stat_result) -> bool:
    """Give a new file the access rights of the old. Returns whether it has the same owner and group."""
    for owner in (old.st_uid, -1):
        with suppress(OSError):
            os.fchown(descriptor, owner, old.st_gid)
            break
    with suppress(OSError):
        for name in os.listxattr(path):  # among them, access control lists
            with suppress(OSError):
                os.setxattr(descriptor, name, os.getxattr(path, name))
    os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
    new = os.fstat(descriptor)
    return (new.st_uid, new.st_gid) == (old.st_uid, old.st_gid)


def _take_place(file: BinaryIO, temporary: str, target: str, old: os.stat_result, same_owner: bool) -> None:
    reason = None if same_owner else "a new file could not have its owner and group"
    if not (reason or is_open_for_writing(old)) or is_mapped(target, old):
        try:
            os.replace(temporary, target)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            reason = f"it cannot be replaced ({error.strerror})"
        else:
            if reason:
                warnings.warn(f"{target} is mapped, and so was replaced, though {reason}", RuntimeWarning, stacklevel=2)
            return
    file.seek(0)
    with _in_place(target, old, reason) as destination:
        shutil.copyfileobj(file, destination)


def _sync_folder(folder: str) -> None:
    """The file is in place by now. A folder that cannot be listed, or synced, does not undo that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
