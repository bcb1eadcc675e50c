"""Exact neighbours, and the recall of a result against them: for tuning and for comparisons alike."""
