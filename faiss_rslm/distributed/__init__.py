"""Builds and searches an index on a Dask cluster. docs/scaling.md is the guide.

Shards are files in a folder that the client and all workers see at the same path, so a lost worker costs a reload
and no data.
"""

from importlib.util import find_spec

if find_spec("distributed") is None:
    raise ImportError("faiss_rslm.distributed needs Dask: install faiss-rslm with its `distributed` extra")

from faiss_rslm.distributed.building import build
from faiss_rslm.distributed.sharded_index import ShardedIndex

__all__ = ["ShardedIndex", "build"]
