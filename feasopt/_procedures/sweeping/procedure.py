"""The procedure behind ``sweep``: sample each system until every listed limit is settled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from feasopt._evidence import cautions
from feasopt._evidence.cautions import Caution
from feasopt._evidence.intervals import Intervals
from feasopt._evidence.shapes import ratio
from feasopt._procedures import forecast, schedule
from feasopt._procedures.classifying.judge import Settings, how_exact
from feasopt._procedures.classifying.undecided import state
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.protocol import UNDECIDED, Run, Steps, percent
from feasopt._procedures.sweeping.rectangles import Rectangles
from feasopt._procedures.tolerances import warn_if_any_dwarfs
from feasopt._requirements.limits import Limits
from feasopt._requirements.quantity import Ratio, Slack
from feasopt_solvers.program import Array

# Halving a test's level widens its margin by no more than about this factor.
_SPLIT = 1.1


@dataclass(eq=False)
class Sweeping:
    """It serves one run, whose ``intervals`` it keeps. A system is decided once it is settled."""

    limits: Limits
    tests: Settings
    intervals: Intervals = field(init=False)
    _looks_at_any_time = True

    def steps(self, run: Run) -> Steps:
        self._run, alpha, tests = run, 1 - run.confidence, self.tests
        self.intervals = Intervals(run, self.limits, alpha, tests.bounds, tests.constant)
        forms = (each.requirement.tested.form for each in self.limits.listed)
        self._denominators = Denominators(run, [f if isinstance(f, Ratio) else None for f in forms])
        warn_if_any_dwarfs(run, ((k.requirement, Slack(k.tolerance)) for k in self.limits.listed))
        run.explain(self._cautions)
        run._forecast = self._forecast
        return schedule.until_decided(run, self._look, int(tests.n0), tests.step)

    def guarantee(self, run: Run) -> str:
        return (
            f"With probability at least {percent(run.confidence)}, no verdict from this sweep is "
            f"wrong{' by the tolerance or more' * self.limits.loose}, on any limit or region: "
            f"{how_exact(run, self.tests)}"
        )

    def rectangles(self) -> Rectangles:
        return self._rectangles(self._run.systems, *self.intervals.for_any_limits())

    def __repr__(self) -> str:
        return f"sweep(n0={self.tests.n0}, bounds={self.tests.bounds!r}, step={self.tests.step!r})"

    def _rectangles(self, systems: Array, lower: Array, upper: Array) -> Rectangles:
        mean = np.where(self._run.n[systems, None], self._run.mean(systems), np.nan)
        values = [each.form.at(mean, self.intervals.names) for each in self.limits.quantities]
        return Rectangles(self.limits, lower, np.column_stack(values), upper)

    def _unsettled(self, systems: Array) -> Array:
        found = self._rectangles(systems, *self.intervals.for_listed_limits(systems))
        return found.on_listed(self.limits.listed) == UNDECIDED

    def _look(self, sampled: Array) -> Iterator[tuple[Array, schedule.Progress]]:
        run, near = self._run, self.intervals.near
        for systems in near.record.groups(self.intervals.look(sampled)):
            unsettled = self._unsettled(systems)
            run.withdraw(systems)
            run._give(systems[~unsettled.any(axis=0)], True)
            if self._denominators.of_a_ratio.any():
                only_those = (self._denominators.hopeless(systems) | ~unsettled).all(axis=0)
                run._shelve(systems[only_those & unsettled.any(axis=0)], self._denominators)
            # The limit that is furthest from settled says when to look again.
            share = np.where(
                unsettled, ratio(*self._rooms(systems), tie=0.0).max(axis=0), np.inf
            ).min(axis=0)
            n = run.n[systems]
            yield systems, schedule.Progress(n, share[None], near.above.boundary(n))

    def _rooms(self, systems: Array) -> tuple[Array, Array]:
        """Return the room for each verdict and the margin that it needs, (2, limits, systems)."""
        intervals, near = self.intervals, self.intervals.near
        lower, mean, upper = (part[:, systems] for part in (near.lower, near.mean, near.upper))
        signs, rooms, margins = np.array([[limit.sign] for limit in self.limits.listed]), [], []
        for side, tests, levels in zip((1, -1), intervals.ends.T, intervals.levels.T, strict=True):
            margins.append(np.where(side * signs > 0, (upper - mean)[tests], (mean - lower)[tests]))
            rooms.append(side * signs * (levels[:, None] - mean[tests]))
        return np.array(rooms), np.array(margins)

    def _forecast(self) -> forecast.Forecast | None:
        run, listed, near = self._run, self.limits.listed, self.intervals.near
        systems = np.flatnonzero(np.isfinite(near.mean[0]) & ~(run.decided | run._shelved))
        if not len(systems):
            return None
        (rooms, margins), open_ = self._rooms(systems), self._unsettled(systems)
        shares, c = ratio(rooms, margins, tie=0.0), near.above.boundary(run.n[systems]).clip(0, 1e3)
        hardest = np.where(open_, shares.max(axis=0), np.inf).argmin(axis=0)
        t = shares[:, hardest, np.arange(len(systems))] * c
        least, most = forecast.further(run.n[systems], t, c)
        slow = forecast.slowest(least, most)
        states = [state(run, systems[k], listed[hardest[k]].requirement) for k in slow]

        # With a tolerance a ratio's limit has two tests, so each gets less of the level.
        margins = margins * np.where(self._denominators.of_a_ratio, _SPLIT, 1.0)[:, None]
        short = (margins - rooms).min(axis=0) / self._denominators.means(systems).clip(1e-300)
        needed: dict[str, float] = {}
        for each, more in zip(listed, short.max(axis=1, where=open_, initial=0.0), strict=True):
            total = (each.tolerance + more) / each.requirement.quantity.slack(1.0).distance
            needed[each.key] = max(needed.get(each.key, 0.0), total)
        remedy = forecast.a_tolerance({key: value for key, value in needed.items() if value})
        return forecast.Forecast(systems, least, most, states, remedy)

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        run, record = self._run, self.intervals.near.record
        looked = np.flatnonzero(np.isfinite(self.intervals.near.mean[0]))
        relied_on = np.ones((len(looked), len(record.body.labels)), dtype=bool)
        tested = self.intervals.ends.ravel(), self.intervals.levels.ravel()
        yield from cautions.of_the_data(record, looked, relied_on, outputs, tested)
        if len(open_ := looked[~(run.decided | run._shelved)[looked]]):
            yield from cautions.caution(
                open_,
                self._unsettled(open_).T,
                [limit.requirement.label for limit in self.limits.listed],
                "not settled",
                "Some limit is not settled for {}. If a mean is on a limit, only a tolerance can "
                "settle it.",
            )
