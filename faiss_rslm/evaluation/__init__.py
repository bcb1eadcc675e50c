"""Measure recall, size and speed of any Faiss index. ``faiss-rslm compare`` and the benchmarks are built on this.

``data`` loads vectors with their ground truth, ``contenders`` builds indexes on shared centroids, ``metrics`` and
``timing`` measure them, ``comparison`` runs those steps in turn, and ``report`` and ``plot`` present the result.
"""
