"""Faiss's own functions, as they were before `register` could replace them."""

from typing import Any

import faiss

#: The module, for the names that its type stubs leave out.
untyped: Any = faiss

index_factory = faiss.index_factory
write_index = faiss.write_index
read_index = faiss.read_index
serialize_index = faiss.serialize_index
deserialize_index = faiss.deserialize_index
clone_index = faiss.clone_index
downcast_index = faiss.downcast_index
