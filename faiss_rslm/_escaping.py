"""Keeps names from the user's files as text, where a terminal, a shell or Python would take them for syntax."""

import os
import re
import shlex
from collections.abc import Iterable

# Control characters, line separators, marks that reorder text, and the stand-ins for bytes that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """`text` on one line, with an escape for each character that a terminal would act on."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(text))


def _byte_escapes(match: re.Match[str]) -> str:
    try:
        spelt = os.fsencode(match[0])
    except UnicodeError:  # half of a surrogate pair, which JSON can spell
        spelt = b"?"
    return "".join(f"\\{byte:03o}" for byte in spelt)


def quoted(word: str) -> str:
    """`word` in quotes, both printable and one word to a shell."""
    if not _UNPRINTABLE.search(word):
        return "'" + word.replace("'", "'\\''") + "'"
    return "$'" + _UNPRINTABLE.sub(_byte_escapes, re.sub(r"['\\]", r"\\\g<0>", word)) + "'"


def shell_words(words: Iterable[str]) -> str:
    """A command line, with quotes only where it needs them."""
    return " ".join(word if shlex.quote(word) == word else quoted(word) for word in words)


def option(name: str, value: str) -> list[str]:
    """The words of an option, whose value must not pass for another option."""
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def python_string(text: str) -> str:
    """A Python literal in which a shell finds nothing to expand, inside the double quotes of `python -c "..."`."""

    def escape(match: re.Match[str]) -> str:
        return f"\\x{code:02x}" if (code := ord(match[0])) < 256 else f"\\U{code:08x}"

    return "'" + re.sub(r"[^\w ./,+=:@()-]", escape, text) + "'"
