"""Replications that have arrived, in any order, and wait for the procedure to want them."""

from __future__ import annotations

import bisect
from collections import defaultdict

import numpy as np

from feasopt_solvers.program import Array


class Inbox:
    """For each system, runs of consecutive replications, sorted by the first one's number."""

    def __init__(self) -> None:
        self._runs: dict[int, list[tuple[int, Array]]] = defaultdict(list)

    @property
    def systems(self) -> list[int]:
        return list(self._runs)

    def put(self, system: int, first: int, rows: Array) -> None:
        """Keep those of the rows that are not here already."""
        for low, high in self.gaps(system, first, first + len(rows)):
            run = (low, rows[low - first : high - first])
            bisect.insort(self._runs[system], run, key=lambda run: run[0])

    def gaps(self, system: int, low: int, high: int) -> list[tuple[int, int]]:
        """Return the ranges from ``low`` up to ``high`` that have not arrived."""
        runs, found = self._runs.get(system, []), []
        start = max(bisect.bisect_right(runs, low, key=lambda run: run[0]) - 1, 0)
        for first, rows in runs[start:]:
            if first >= high:
                break
            if first > low:
                found.append((low, first))
            low = max(low, first + len(rows))
        return [*found, (low, high)] if low < high else found

    def read(self, system: int, low: int, high: int) -> list[Array]:
        return [
            rows[max(low - first, 0) : high - first]
            for first, rows in self._runs[system]
            if first < high and first + len(rows) > low
        ]

    def discard(self, system: int, below: int) -> None:
        kept = [run for run in self._runs.pop(system, ()) if run[0] + len(run[1]) > below]
        if kept:
            self._runs[system] = kept


def consecutive(numbers: Array) -> list[Array]:
    """Return the positions of replication numbers, in order, split wherever one is skipped."""
    order = np.argsort(numbers)
    return np.split(order, np.flatnonzero(np.diff(numbers[order]) != 1) + 1) if len(order) else []
