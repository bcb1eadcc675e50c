"""What goes wrong with files. Faiss raises RuntimeError for all of it, so these are RuntimeErrors too."""

from collections.abc import Iterator
from contextlib import contextmanager


class FormatError(RuntimeError, ValueError):
    """An index file is cut off, damaged, inconsistent, or of a newer format."""


class FileError(OSError, RuntimeError):
    """The system refused to read or write an index file."""


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Put `path` in the errors that arise inside."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(error.errno, error.strerror or str(error), path) from error
