"""The file that lists a folder's shards. It is written last, so a folder that has one is complete."""

import json
from pathlib import Path

from faiss_rslm.container.atomic import replacing
from faiss_rslm.container.errors import FormatError, naming

NAME = "shards.json"
_VERSION = 1


def write(folder: Path, shards: list[Path]) -> None:
    with replacing(str(folder / NAME)) as file:
        file.write(json.dumps({"version": _VERSION, "shards": [path.name for path in shards]}, indent=1).encode())


def read(folder: Path) -> list[Path]:
    with naming(str(folder / NAME)):
        try:
            manifest = json.loads((folder / NAME).read_bytes())
        except ValueError:
            manifest = None
        match manifest:
            case {"version": int(version)} if version > _VERSION:
                raise FormatError(f"the list has version {version}, newer than this release reads: upgrade faiss_rslm")
            case {"version": 1, "shards": [_, *_] as names} if all(isinstance(name, str) for name in names):
                return [folder / name for name in names]
        raise FormatError("damaged, or not a list of shards")
