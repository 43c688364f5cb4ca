"""Some outputs of every replication so far, in memory that follows the replications."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt_solvers.program import Array

# A system's first page holds this many replications, and each further one doubles its room.
_FIRST_PAGE = 32


class History:
    """Keeps the ``columns`` of a run's replications, by system and replication number."""

    def __init__(self, run: Run, columns: list[int]) -> None:
        self._run, self._columns, self._used = run, columns, 0
        self._values = np.zeros((0, len(columns)))
        # Where each system's pages begin among the values, (pages, systems); -1 if it has none.
        self._pages = np.zeros((0, len(run.n)), dtype=np.int64)
        run.watch(self._keep)

    def rows(self, systems: Array, numbers: Array) -> Array:
        """Return the replication of each of these systems that has the number beside it."""
        page, first = _page_of(numbers)
        return self._values[self._pages[page, systems] + numbers - first]

    def _keep(self, batch: Batch) -> None:
        systems = batch._repeat(batch.systems)
        numbers = numbered(self._run.n[batch.systems] - batch.counts, batch.counts)
        page, first = _page_of(numbers)
        if (missing := page.max() + 1 - len(self._pages)) > 0:
            self._pages = np.vstack([self._pages, np.full((missing, len(self._run.n)), -1)])
        new = np.flatnonzero(numbers == first)
        sizes = np.maximum(first[new], _FIRST_PAGE)
        self._pages[page[new], systems[new]] = self._used + np.cumsum(sizes) - sizes
        self._used += int(sizes.sum())
        if self._used > len(self._values):
            room = max(self._used, 2 * len(self._values)) - len(self._values)
            self._values = np.vstack([self._values, np.zeros((room, len(self._columns)))])
        self._values[self._pages[page, systems] + numbers - first] = batch.rows[:, self._columns]


def numbered(starts: Array, counts: Array) -> Array:
    """Return ``counts`` consecutive numbers from each of ``starts``, one run after another."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _page_of(numbers: Array) -> tuple[Array, Array]:
    """Return each replication's page, and the number of the first one on it."""
    page = np.frexp(numbers // _FIRST_PAGE)[1].astype(np.int64)
    return page, np.where(page > 0, _FIRST_PAGE << np.maximum(page - 1, 0), 0)
