"""Tells which files of a folder count, where the tool that wrote it keeps a list and leaves others lying there."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from urllib.parse import unquote

from faiss_rslm.readers import arrow

_EXPORT = "export the live rows, or name the files that you want"
_HUDI_NAME = re.compile(r"(.+)_[\d-]+_(\d+)\.parquet")

# Takes a folder and some files under it. Returns those of its files that count, or None if it keeps no list of such.
Manifest = Callable[[Path, Sequence[Path]], set[Path] | None]


class Unreadable(ValueError):
    """A folder has a list of its files, and we cannot follow it."""


def _parquet_under(folder: Path) -> set[Path]:
    found = folder.rglob("*.parquet")
    return {path for path in found if not any(part[0] in "._" for part in path.relative_to(folder).parts)}


def _delta(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    if not (log := folder / "_delta_log").is_dir():
        return None
    commits = sorted(log.glob("[0-9]*.json"))
    actions = [json.loads(line) for commit in commits for line in commit.read_bytes().splitlines() if line.strip()]
    is_whole = commits and [commit.stem for commit in commits] == [f"{at:020}" for at in range(len(commits))]
    if is_whole and not any(action.get("remove") or action.get("add", {}).get("deletionVector") for action in actions):
        return {folder / unquote(action["add"]["path"]) for action in actions if "add" in action}
    try:
        import deltalake
    except ImportError:
        raise Unreadable("a Delta table that has been changed needs: pip install 'faiss-rslm[delta]'") from None
    try:
        table = deltalake.DeltaTable(folder)
        if any(batch.num_rows for batch in table.deletion_vectors()):
            raise Unreadable("the Delta table has deleted rows inside its files: run REORG TABLE ... APPLY (PURGE)")
        root = unquote(table.table_uri).removeprefix("file://")
        spelt = [os.path.relpath(uri.removeprefix("file://"), root) for uri in table.file_uris()]
    except deltalake.exceptions.DeltaError as error:
        raise Unreadable(f"cannot read the Delta table's log ({' '.join(str(error).split())[:200]})") from error
    return {folder / name for name in spelt}


def _iceberg(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """The list itself is in Avro, but the snapshot's summary tells whether every file is on it."""
    if not (versions := list(folder.glob("metadata/*.metadata.json"))):
        return None
    table = max((json.loads(path.read_bytes()) for path in versions), key=lambda table: table["last-updated-ms"])
    summaries = {snapshot["snapshot-id"]: snapshot.get("summary", {}) for snapshot in table.get("snapshots", [])}
    summary, present = summaries.get(table.get("current-snapshot-id"), {}), _parquet_under(folder)
    if int(summary.get("total-data-files", -1)) != len(present) or int(summary.get("total-delete-files", 0)):
        raise Unreadable(f"the Iceberg table has files or rows that no longer count: {_EXPORT}")
    return present


def _hudi(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """Each file group has a file for each of its versions, and perhaps logs of later changes."""
    if not (timeline := folder / ".hoodie").is_dir():
        return None
    present = _parquet_under(folder)
    groups = {(path.parent, match[1]) for path in present if (match := _HUDI_NAME.fullmatch(path.name))}
    logs = (path for path in folder.rglob(".*.log.*") if timeline not in path.parents)
    if len(groups) < len(present) or any(logs) or any(timeline.rglob("*.replacecommit")):
        raise Unreadable(f"the Hudi table has files or rows that no longer count: {_EXPORT}")
    return present


def _spark_stream(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """The log names files by where they were written, and the folder may have moved since."""
    if not (log := folder / "_spark_metadata").is_dir():
        return None
    lines = [line for batch in log.glob("[0-9]*") for line in batch.read_bytes().splitlines()[1:]]
    names = {unquote(json.loads(line)["path"]).rpartition("/")[2] for line in lines}
    return {file for file in files if file.name in names}


def _databricks(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """A write leaves a mark when it starts, and the files that it added and replaced when it is done."""
    done = {path.name.removeprefix("_committed_"): path for path in folder.glob("_committed_[0-9]*")}
    failed = {path.name.removeprefix("_started_") for path in folder.glob("_started_[0-9]*")} - done.keys()
    if not done and not failed:
        return None
    removed = {name for path in done.values() for name in json.loads(path.read_bytes()).get("removed", [])}
    return {
        file for file in files if file.name not in removed and not any(f"-tid-{one}-" in file.name for one in failed)
    }


def _parquet_summary(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """A `_metadata` file, as Dask writes. It goes stale when another tool adds files, so it only lets us ask."""
    if not (summary := folder / "_metadata").is_file():
        return None
    listed = {folder / name for name in arrow.summarized_files(summary)}
    if listed and (other := next((file for file in files if file not in listed), None)):
        raise Unreadable(f"its _metadata does not list {other.name}: delete the one that is stale, or name the files")
    return None


def _hugging_face(folder: Path, files: Sequence[Path]) -> set[Path] | None:
    """`map` and `filter` leave their caches beside a saved dataset."""
    if not (folder / "dataset_info.json").is_file():
        return None
    if (state := folder / "state.json").is_file():
        return {folder / entry["filename"] for entry in json.loads(state.read_bytes())["_data_files"]}
    return {file for file in files if not file.name.startswith(("cache-", "tmp"))}


# Each with the names of the files that it is about.
_MANIFESTS: dict[Manifest, str] = {
    _delta: "*.parquet",
    _iceberg: "*.parquet",
    _hudi: "*.parquet",
    _spark_stream: "part-*",
    _databricks: "part-*-tid-*",
    _parquet_summary: "*.parquet",
    _hugging_face: "*.arrow",
}


def _listed(manifest: Manifest, folder: Path, files: Sequence[Path]) -> set[Path] | None:
    try:
        return manifest(folder, files)
    except PermissionError:  # as a folder far above the data may give
        return None
    except Unreadable as error:
        raise Unreadable(f"{folder}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OSError, RecursionError) as error:
        raise Unreadable(f"{folder}: its list of files is damaged ({error!r:.100}): {_EXPORT}") from error


def stale(files: Sequence[Path], whole: Path | None = None) -> set[Path]:
    """Those of `files` that a folder above them leaves off its list. All that is listed under `whole` must be there."""
    given = {Path(os.path.abspath(file)): file for file in files}
    under: dict[tuple[Manifest, Path], list[Path]] = {}
    for file in given:
        manifests = [manifest for manifest, names in _MANIFESTS.items() if fnmatchcase(file.name, names)]
        for key in product(manifests, file.parents):
            under.setdefault(key, []).append(file)
    found: set[Path] = set()
    for (manifest, folder), its_files in under.items():
        if (listed := _listed(manifest, folder, its_files)) is None:
            continue
        found.update(given[file] for file in its_files if file not in listed)
        is_wanted = whole is not None and folder.is_relative_to(os.path.abspath(whole))
        if is_wanted and (missing := sorted(file for file in listed if not file.exists())):
            raise Unreadable(f"{folder}: lists {missing[0].name} among its files, and that is missing")
    return found
