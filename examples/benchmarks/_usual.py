"""The usual fully sequential selection, with triangular boundaries, to compare ``select`` with.

With no constraint it is Kim and Nelson's KN. With one, each system's feasibility is checked at
the same time, as Andradóttir and Kim do, and only a feasible system can eliminate another.
"""

from collections.abc import Callable

import numpy as np

FIRST_STAGE = 20


def usual(draw: Callable[[np.ndarray], np.ndarray], count: int, within: float, eps: float) -> int:
    """Return the replications used at 95%.

    ``draw(systems)`` gives a row for each: its objective, and then its constraint's g if ``eps``.
    """
    first = np.array([draw(np.arange(count)) for _ in range(FIRST_STAGE)])
    level = 0.05 / (count if eps else count - 1)
    h2 = ((2 * level) ** (-2 / (FIRST_STAGE - 1)) - 1) * (FIRST_STAGE - 1)
    apart = (first[:, :, None, 0] - first[:, None, :, 0]).var(axis=0, ddof=1)
    own = first[:, :, -1].var(axis=0, ddof=1)
    sums, n, spent = first.sum(axis=0), FIRST_STAGE, FIRST_STAGE * count
    live, feasible = np.ones(count, dtype=bool), np.full(count, not eps)
    beats = np.zeros((count, count), dtype=bool)
    while True:
        if eps:
            edge = np.maximum(h2 * own / (2 * eps) - eps * n / 2, 0)
            feasible |= live & (sums[:, -1] <= -edge)
            live &= feasible | (sums[:, -1] < edge)
        edges = np.maximum(h2 * apart / (2 * within) - within * n / 2, 0)
        beats |= np.outer(live, live) & ~beats.T & (sums[:, None, 0] - sums[:, 0] < -edges)
        live &= ~beats[feasible].any(axis=0)
        if not live.any() or (live.sum() == 1 and feasible[live].all()):
            return spent
        # A feasible system that every other has beaten only waits for their feasibility.
        waits = feasible & (beats[live].sum(axis=0) == live.sum() - 1)
        sums[live] += draw(np.flatnonzero(live))
        n, spent = n + 1, spent + int((live & ~waits).sum())
