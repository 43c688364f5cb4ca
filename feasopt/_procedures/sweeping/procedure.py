"""The procedure behind ``sweep``: sample each system until every listed limit is settled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feasopt._evidence import cautions
from feasopt._evidence.cautions import Caution
from feasopt._evidence.intervals import Intervals
from feasopt._evidence.shapes import ratio
from feasopt._procedures import schedule
from feasopt._procedures.classifying.judge import HOW_EXACT
from feasopt._procedures.protocol import UNDECIDED, Run, Steps, percent
from feasopt._procedures.sweeping.rectangles import Rectangles
from feasopt._procedures.tolerances import warn_if_it_dwarfs
from feasopt._requirements.derived import Ratio
from feasopt._requirements.limits import Limits
from feasopt_solvers.program import Array


@dataclass(eq=False)
class Sweeping:
    """It serves one run, whose ``intervals`` it keeps. A system is decided once it is settled."""

    limits: Limits
    n0: int
    bounds: Any
    step: float
    constant: Any
    intervals: Intervals = field(init=False)

    def __post_init__(self) -> None:
        schedule.check(self.n0, self.step)
        self.n0 = int(self.n0)

    def steps(self, run: Run) -> Steps:
        self._run, alpha = run, 1 - run.confidence
        self.intervals = Intervals(run, self.limits, alpha, self.bounds, self.constant)
        for limit in self.limits.listed:
            epsilon = self.limits.quantities[limit.quantity].tolerance
            size = min(limit.value, 1 - limit.value) if limit.key.startswith("P(") else limit.value
            if warn_if_it_dwarfs(run, epsilon, size, limit.label, limit.key):
                break
        run.explain(self._cautions)
        return schedule.until_decided(run, self._look, self.n0, self.step)

    def guarantee(self, run: Run) -> str:
        loose = any(quantity.tolerance for quantity in self.limits.quantities)
        return (
            f"With probability at least {percent(run.confidence)}, no verdict from this sweep is "
            f"wrong{' by the tolerance or more' * loose}, on any limit or region: {HOW_EXACT}"
        )

    def rectangles(self) -> Rectangles:
        return self._rectangles(self._run.systems, *self.intervals.for_any_limits())

    def __repr__(self) -> str:
        return f"sweep(n0={self.n0}, bounds={self.bounds!r}, step={self.step!r})"

    def _rectangles(self, systems: Array, lower: Array, upper: Array) -> Rectangles:
        mean, values = np.where(self._run.n[systems, None], self._run.mean(systems), np.nan), []
        for block in (quantity.block for quantity in self.limits.quantities):
            if isinstance(block, Ratio):
                values.append(block.quantity.at(mean))
            else:
                values.append(block.values(mean)[:, 0])
        return Rectangles(self.limits, lower, np.column_stack(values), upper)

    def _unsettled(self, systems: Array) -> Array:
        found = self._rectangles(systems, *self.intervals.for_listed_limits(systems))
        return found.on_listed(self.limits.listed) == UNDECIDED

    def _look(self, sampled: Array) -> Iterator[tuple[Array, schedule.Progress]]:
        run, near = self._run, self.intervals.near
        for systems in near.record.groups(self.intervals.look(sampled)):
            unsettled = self._unsettled(systems)
            run.withdraw(systems)
            run.decide(systems[~unsettled.any(axis=0)], True)
            # The limit that is furthest from settled says when to look again.
            share = np.where(unsettled, self._shares(systems), np.inf).min(axis=0)
            n = run.n[systems]
            yield systems, schedule.Progress(n, share[None], near.above.boundary(n))

    def _shares(self, systems: Array) -> Array:
        """Return how far each limit has come towards its nearer verdict, (limits, systems)."""
        intervals, near = self.intervals, self.intervals.near
        lower, mean, upper = (part[:, systems] for part in (near.lower, near.mean, near.upper))
        signs, shares = np.array([[limit.sign] for limit in self.limits.listed]), []
        for side, tests, levels in zip((1, -1), intervals.ends.T, intervals.levels.T, strict=True):
            upward = side * signs > 0
            margin = np.where(upward, (upper - mean)[tests], (mean - lower)[tests])
            shares.append(ratio(side * signs * (levels[:, None] - mean[tests]), margin, tie=0.0))
        return np.maximum(*shares)

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        run, record = self._run, self.intervals.near.record
        looked = np.flatnonzero(np.isfinite(self.intervals.near.mean[0]))
        relied_on = np.ones((len(looked), len(record.body.labels)), dtype=bool)
        tested = self.intervals.ends.ravel(), self.intervals.levels.ravel()
        yield from cautions.of_the_data(record, looked, relied_on, outputs, tested)
        if finished and len(open_ := looked[~run.decided[looked]]):
            yield from cautions.caution(
                open_,
                self._unsettled(open_).T,
                [limit.label for limit in self.limits.listed],
                "not settled",
                "Some limit is not settled for {}. If a mean is on a limit, only a tolerance can "
                "settle it.",
            )
