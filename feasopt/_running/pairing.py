"""The baseline's outputs, kept by replication number for every system to be paired with."""

from __future__ import annotations

import numpy as np

from feasopt_solvers.program import Array


class Pairing:
    """``system`` is the baseline, and ``columns`` are the outputs that are taken from it.

    A system's row first holds its own values there, so the baseline's rows hold the right ones.
    """

    def __init__(self, system: int, columns: list[int]) -> None:
        self.system, self.columns, self.n = system, columns, 0
        self._values = np.zeros((0, len(columns)))

    def extend(self, rows: Array) -> None:
        """Take the baseline's next replications."""
        if (end := self.n + len(rows)) > len(self._values):
            self._values = np.vstack([self._values, np.zeros((end, len(self.columns)))])
        self._values[self.n : end], self.n = rows[:, self.columns], end

    def paired(self, rows: Array, starts: Array, counts: Array) -> Array:
        """Put the baseline's values into rows, ``counts`` of them from each of ``starts``."""
        numbers = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(len(rows))
        rows = rows.copy()
        rows[:, self.columns] = self._values[numbers]
        return rows
