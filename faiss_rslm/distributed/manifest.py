"""The file that lists a folder's shards. It is written last, so a folder that has one is complete."""

import json
from pathlib import Path

from faiss_rslm.container.atomic import replacing
from faiss_rslm.container.errors import FormatError, naming

NAME = "shards.json"
_VERSION = 1


def write(folder: Path, shards: list[Path], links: int = 0) -> None:
    """`links` are those that the index is to have. The shards' files have none."""
    fields = {"version": _VERSION, "shards": [path.name for path in shards], **({"links": links} if links else {})}
    with replacing(str(folder / NAME)) as file:
        file.write(json.dumps(fields, indent=1).encode())


def read(folder: Path) -> tuple[list[Path], int]:
    """The shards, and the links."""
    with naming(str(folder / NAME)):
        try:
            manifest = json.loads((folder / NAME).read_bytes())
        except ValueError:
            manifest = None
        match manifest:
            case {"version": int(version)} if version > _VERSION:
                raise FormatError(f"the list has version {version}, newer than this release reads: upgrade faiss_rslm")
            case {"version": 1, "shards": [_, *_] as names} if all(isinstance(name, str) for name in names):
                if type(links := manifest.get("links", 0)) is int and 0 <= links <= 64:
                    return [folder / name for name in names], links
        raise FormatError("damaged, or not a list of shards")
