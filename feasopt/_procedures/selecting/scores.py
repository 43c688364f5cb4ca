"""Bounds on each system's objective, from its own replications.

A weighted sum of means is bounded directly. A ratio θ = E[N]/E[D] is bounded by Fieller's method:
at the true θ the mean of N - θ·D is zero, so Student's test of it ever fails with chance at most β,
and every θ at which it fails is ruled out. The guards need one fixed direction. They follow
N - θ₀·D for an early estimate θ₀, and what they add to its margin is added to the ratio's.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from feasopt._evidence.bounds import Bounds, together
from feasopt._evidence.moments import Batch
from feasopt._evidence.ranges import Ranges
from feasopt._evidence.student import Student
from feasopt._procedures.classifying.judge import Settings
from feasopt._procedures.protocol import Run
from feasopt._regions.constraints import Rows
from feasopt._regions.region import display_names
from feasopt._requirements.objective import Objective
from feasopt._requirements.quantity import Ratio
from feasopt._requirements.requirement import Limit
from feasopt_solvers.program import Array


class Scores:
    """``mean``, ``lower`` and ``upper`` are those of each system's objective, to be made least.

    The objective is ``(above·x) / (below·x)``, for means x with a one appended. ``bounds`` are on
    the row ``above - pivot·below``, and there are none until the first replications have come.
    """

    bounds: Bounds

    def __init__(
        self, run: Run, objective: Objective, tests: tuple[Student, Student], settings: Settings
    ) -> None:
        assert objective.quantity is not None
        self.run, self.name, self.tests, self.settings = run, str(objective.name), tests, settings
        quantity, names = objective.quantity, display_names(run.region.names, run.region.dim)
        self.form, self.pivot = quantity.form, 0.0
        self.way = int(objective.sign) * (1 if quantity.scale > 0 else -1)
        self.below = np.append(np.zeros(len(names)), 1.0)
        if isinstance(self.form, Ratio):
            above, self.below = self.form.rows(names)
            above = float(quantity.scale) * above + float(quantity.shift) * self.below
        else:
            above = Limit(self.form, 1, Fraction(0)).row(names)
        self.above = objective.sign * above
        self.mean = np.full(len(run.n), np.nan)
        self.lower, self.upper = np.full(len(run.n), -np.inf), np.full(len(run.n), np.inf)
        Ranges(run, settings.bounds, settings.constant)  # Refuse bad ones before any replication.
        run.watch(self._begin)

    @property
    def row(self) -> Array:
        return self.above - self.pivot * self.below

    def parts(self, means: Array) -> tuple[Array, Array]:
        """Return the objective's value at each row of means, and its denominator."""
        above, below = (means @ row[:-1] + row[-1] for row in (self.above, self.below))
        return np.divide(above, below, out=np.full(len(means), np.inf), where=below > 0), below

    def estimate(self, sampled: Array) -> None:
        self.mean[sampled] = self.parts(self.run.mean(sampled))[0]

    def look(self, sampled: Array, highest: float, lowest: float) -> None:
        """Bound afresh. Upper bounds are held against up to ``highest``, lower ones ``lowest``."""
        typical = np.median(self.parts(self.run.mean(sampled))[1].clip(0))
        reach = np.nan_to_num([highest, lowest]).clip(-1e150, 1e150)
        systems = together(sampled, self.bounds.look(sampled, *(reach - self.pivot) * typical))
        low, mean, high = (
            each[0, systems] for each in (self.bounds.lower, self.bounds.mean, self.bounds.upper)
        )
        if not isinstance(self.form, Ratio):
            self.lower[systems], self.upper[systems] = low, high
            return
        self.lower[systems] = self.mean[systems] - self._margin(systems, mean - low, way=-1)
        self.upper[systems] = self.mean[systems] + self._margin(systems, high - mean, way=1)
        self.lower[systems[np.isinf(self.mean[systems])]] = -np.inf

    def is_fixed(self) -> bool:
        """Tell whether the denominator is a constant of each system, so that all is linear."""
        return bool(self.bounds.record.ranges.constant[self.below[:-1] != 0].all())

    def _margin(self, systems: Array, guarded: Array, way: int) -> Array:
        """Return how far one way a ratio can be from its estimate, given its row's margin."""
        run, n = self.run, self.run.n[systems]
        (value, below), cov = self.parts(run.mean(systems)), np.nan_to_num(run.cov(systems))
        with np.errstate(all="ignore"):
            if self.is_fixed():
                return np.where(below > 0, guarded / below, 0.0)
            c2 = self.tests[way > 0].boundary(n) ** 2 / n
            residual = self.above[:-1] - value[:, None] * self.below[:-1]
            rows = np.stack(np.broadcast_arrays(residual, self.below[:-1], self.row[:-1]), axis=1)
            (rr, rd, _), (_, dd, _), (_, _, pp) = (
                np.einsum("sim,smn,sjn->ijs", rows, cov, rows) * c2
            )
            # The margin d solves d²·D² = c²·Var(residual - way·d·D)/n.
            room = below**2 - dd
            fieller = (np.sqrt(rd**2 + room * rr.clip(0)) - way * rd) / room
            found = fieller + np.maximum(guarded - np.sqrt(pp.clip(0)), 0.0) / below
        return np.where(below > 0, np.where((room > 0) & (found >= 0), found, np.inf), 0.0)

    def _begin(self, batch: Batch) -> None:
        """The bounds then watch the run, from this very batch."""
        if hasattr(self, "bounds"):
            return
        if isinstance(self.form, Ratio):
            best = self.parts(self.run.mean(batch.systems))[0].min()
            self.pivot = float(np.nan_to_num(best, posinf=0.0))
        row = Rows((self.name,), self.row[None, :-1], -self.row[-1:])
        self.bounds = Bounds(
            self.run, row, self.tests, self.settings.bounds, self.settings.constant
        )
