"""Rslm beside its peers on real data. ``python -m benchmarks --help`` lists the suites; see docs/benchmarks.md."""
