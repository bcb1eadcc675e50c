"""The framing of docs/format.md, stated apart from the package: for checking it, and for forging files."""

import json
import struct
import zlib
from typing import Any

MAGIC = b"RSLM\r\n\x1a\n"


def _sealed(data: bytes) -> bytes:
    return data + struct.pack("<I", zlib.crc32(data))


def frame(header: dict[str, Any], sections: list[bytes], version: int = 1) -> bytes:
    text = json.dumps({**header, "sections": [len(section) for section in sections]}, separators=(",", ":")).encode()
    file = _sealed(MAGIC + struct.pack("<II", version, len(text)))
    for payload in (text, *sections):
        file += _sealed(payload + bytes(-(len(file) + len(payload) + 4) % 64))
    return file


def unframe(file: bytes) -> tuple[dict[str, Any], list[bytes]]:
    end = 20 + int.from_bytes(file[12:16], "little")
    header, sections = json.loads(file[20:end]), []
    for length in header["sections"]:
        start = (end + 4 + 63) // 64 * 64
        end = start + length
        sections.append(file[start:end])
    return header, sections
