"""Rows that depend on the row before, as the customers of one long run do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from feasopt._evidence.cautions import Caution, caution
from feasopt._evidence.drift import FALSE_ALARM, are_correlated
from feasopt_solvers.program import Array


def serial_correlation(
    counts: Array, rows: Array, outputs: Sequence[str], batched: bool
) -> list[Caution]:
    """Test each system's correlation between one row and the next."""
    starts, found = np.cumsum(counts) - counts, np.zeros((len(counts), len(outputs)))
    for j in range(len(outputs)):
        d = rows[:, j] - np.repeat(np.add.reduceat(rows[:, j], starts) / counts, counts)
        squares = np.add.reduceat(d * d, starts)
        varies = np.maximum.reduceat(d, starts) > np.minimum.reduceat(d, starts)
        d[:-1] *= d[1:]
        d[starts + counts - 1] = 0.0
        np.divide(np.add.reduceat(d, starts), squares, out=found[:, j], where=varies)
    level = FALSE_ALARM * (10 if batched else 1) / found.size
    fix = (
        "Take fewer batches, or make the run longer."
        if batched
        else "If a column numbers the runs, name it, as in run='day', per_run='mean' (--run day "
        "--per-run mean). If the rows are the steps or customers of one long run, drop its start "
        "and take batch means, as in warmup=1000, batches=20 (--warmup 1000 --batches 20). If they "
        "are independent, and were only sorted, ignore this."
    )
    return caution(
        np.arange(len(counts)),
        are_correlated(found, counts[:, None], level),
        list(outputs),
        "serial correlation, so the guarantee does not hold",
        f"Each {'batch' if batched else 'row'} of {{}} is correlated with the one before, so they "
        f"are not independent replications, and a verdict may well be wrong. {fix}",
    )
