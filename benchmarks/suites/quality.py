"""The paper's quality tables: whole vectors, and residuals of a 1-bit PQ first stage."""

from __future__ import annotations

from benchmarks.options import Options
from benchmarks.reranking import FAISS_CODECS, Pool
from benchmarks.tables import Rows, table
from faiss_rslm.evaluation import metrics
from faiss_rslm.evaluation.data import Ids

SETS = ("glove100", "text384", "text1536", "sift128")
_TOKENS = ("Rslm4", "Rslm4Lite", "Rslm3", "Rslm2", "Rslm1")
_IN_ALL_METRICS = (("whole", "Faiss SQ8"), ("whole", "Rslm4"), *(("relative", f"Rslm{bits}G") for bits in (4, 2, 1)))


def _rankings(pool: Pool) -> dict[tuple[str, str], Ids]:
    rankings = {}
    for kind, relative in (("whole", False), ("relative", True)):
        for name in FAISS_CODECS:
            rankings[kind, f"Faiss {name}"] = pool.by_faiss(name, relative)
        for token in _TOKENS:
            if relative:
                rankings[kind, f"{token}G"] = pool.by_rslm(f"{token}G", relative)
                rankings[kind, f"{token}G, the paper's encoder"] = pool.by_rslm(f"{token}G", relative, projected=False)
            rankings[kind, token] = pool.by_rslm(token, relative)
    return rankings


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name), table()
    rankings = _rankings(Pool(corpus))
    for (kind, codec), ranking in rankings.items():
        rows[kind][codec] = metrics.estimate(metrics.recall(ranking, corpus.dataset.truth, 30))
    for kind, codec in _IN_ALL_METRICS:
        ranking = rankings[kind, codec]
        rows[f"{codec}, {kind}"] = metrics.all_recalls(ranking, ranking, corpus.dataset)
    return rows
