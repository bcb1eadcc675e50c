"""Links are made once shards are merged, and the file is that of one index that took all vectors at once."""

import numpy as np
import pytest
from features import IP, L2, N, X, calibrate, empty

from faiss_rslm import build_index_file, clone_index, merge_index_files, read_index, serialize_index, write_index
from faiss_rslm.scaling import building
from faiss_rslm.scaling.shards import layers

KINDS = pytest.mark.parametrize(
    "kind",
    [("IVF48,Rslm12B+R8_spill_links8", IP, True), ("IVF48,Rslm4G_links", L2), ("L2norm,IVF16_Near,Rslm2G_links4", IP)],
)


def template(kind):
    index = empty(*kind)
    calibrate(layers(index)[-1])
    return index


def whole(index):
    index.add(X)
    return serialize_index(index).tobytes()


@KINDS
def test_a_build_links_only_the_merged_file(kind, tmp_path, monkeypatch):
    index, links = template(kind), []

    def merge(shards, target):
        links.extend(layers(read_index(path))[-1].links for path in shards)
        merge_index_files(shards, target)

    monkeypatch.setattr(building, "merge_index_files", merge)
    build_index_file(index, X, tmp_path / "a.index", shard_size=N // 3)
    assert links == [0, 0, 0] and [path.name for path in tmp_path.iterdir()] == ["a.index"]
    assert (tmp_path / "a.index").read_bytes() == whole(index)


@KINDS
def test_linked_shards_merge_into_a_linked_file(kind, tmp_path):
    index, paths = template(kind), [tmp_path / "0", tmp_path / "1"]
    for path, half in zip(paths, np.split(X, 2), strict=True):
        shard = clone_index(index)
        shard.add(half)
        write_index(shard, path)
    for links in (0, 3):
        merge_index_files(paths, tmp_path / "a.index", links=links)
        assert layers(read_index(tmp_path / "a.index"))[-1].links == links
    with pytest.raises(ValueError, match="links must be from 0 to 64"):
        merge_index_files(paths, tmp_path / "a.index", links=65)
    merge_index_files(paths, paths[0], shift_ids=True)
    assert paths[0].read_bytes() == whole(index)
