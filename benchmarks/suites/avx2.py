"""IVF search against PQ FastScan, with both sides held to AVX2."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import faiss

import faiss_rslm
from benchmarks import machine, rivals
from benchmarks.isolation import in_new_process
from benchmarks.options import Options
from benchmarks.suites import search
from benchmarks.tables import Report

# The last one holds the matrix products of the coarse search, which both sides share.
_AVX2_ONLY = {"FAISS_RSLM_SIMD": "avx2", "FAISS_SIMD_LEVEL": "AVX2", "OPENBLAS_CORETYPE": "Haswell"}


def _measure(options: Options) -> Report:
    if (faiss_rslm.simd_level(), faiss.SIMDConfig.get_level_name()) != ("avx2", "AVX2"):
        raise RuntimeError(f"could not force AVX2: {machine.simd_levels()}")
    return replace(search.against([rivals.PQ_FSR], options), note=f"{machine.simd_levels()}.")


def run(options: Options) -> Report:
    if "AVX2" not in faiss.supported_instruction_sets():
        return Report(note="Skipped, because this CPU has no AVX2.")
    return in_new_process(partial(_measure, options), _AVX2_ONLY)
