"""What this process has open of a file, as far as /proc tells."""

import fcntl
import os
from contextlib import suppress


def is_open_for_writing(status: os.stat_result) -> bool:
    """As a `NamedTemporaryFile` is. Its holder expects the file to change under the handle, and not to be swapped."""
    try:
        descriptors = list(map(int, os.listdir("/proc/self/fd")))
    except OSError:
        return False
    for descriptor in descriptors:
        with suppress(OSError):  # closed meanwhile
            writes = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
            if writes and os.path.samestat(os.fstat(descriptor), status):
                return True
    return False


def is_mapped(path: str, status: os.stat_result) -> bool:
    """Writing over a mapped file would crash whatever searches it."""
    device = b"%02x:%02x" % (os.major(status.st_dev), os.minor(status.st_dev))
    inode, name = b"%d" % status.st_ino, os.fsencode(path)
    with suppress(OSError), open("/proc/self/maps", "rb") as maps:
        for line in maps:
            fields = line.rstrip(b"\n").split(maxsplit=5)
            # On an overlay, or a subvolume, the device is not the one that `stat` names.
            if fields[4] == inode and (fields[3] == device or fields[5:] == [name]):
                return True
    return False
