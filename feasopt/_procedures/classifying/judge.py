"""From evidence to verdicts: the rule that ``Anytime``, ``assess`` and ``select`` share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from feasopt._evidence import cautions
from feasopt._evidence.bounds import together
from feasopt._evidence.cautions import Caution
from feasopt._evidence.inside import Inside
from feasopt._evidence.mixture import COUNTS
from feasopt._evidence.outside import Outside
from feasopt._evidence.record import Record, Sample
from feasopt._evidence.student import Student
from feasopt._procedures.classifying import undecided
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.forecast import NEVER
from feasopt._procedures.protocol import Run, percent
from feasopt._procedures.schedule import Progress
from feasopt._procedures.tolerances import checked_zones
from feasopt._regions.body import Body
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.tolerances import Tolerance
from feasopt._requirements.zones import zones
from feasopt_solvers.program import Array


class Settings(Protocol):
    @property
    def tolerance(self) -> Tolerance: ...
    @property
    def bounds(self) -> Any: ...
    @property
    def constant(self) -> Any: ...
    @property
    def scope(self) -> str: ...
    @property
    def n0(self) -> int: ...
    @property
    def step(self) -> float: ...


class Judge:
    """Feasible once every constraint has passed, each at some look; infeasible once shown outside.

    ``levels`` has the β of a wrong "feasible" and of a wrong "infeasible", for one system.
    ``first_look`` is the number of replications at the first look, or None if that is the only one.
    A system gets one of the ``portions`` of those levels: its ``tier`` says which.

    These are (systems, constraints): what has ``passed`` or ``failed`` on a system's own data, and
    what is ``granted`` to it because another system has passed.
    """

    def __init__(
        self,
        run: Run,
        settings: Settings,
        levels: tuple[float, float],
        first_look: int | None,
        portions: Sequence[float] = (1.0,),
    ) -> None:
        self.run, zoned = run, checked_zones(run, settings.tolerance)
        body, self.epsilon = zoned.wide, zoned.epsilon * zoned.wide.uses.any(axis=1)
        self.denominators, self.loose = Denominators.of_constraints(run, body.labels), zoned.given
        self.zones = zoned
        run.solver.insist_on_region(run.region._body)
        self.record = self._narrow = Record(run, body, settings.bounds, settings.constant)
        if zoned.narrow is not body:
            self._narrow = Record(run, zoned.narrow, settings.bounds, settings.constant)
        self._tests = []
        for portion in portions:
            test = Student(levels[0] * portion, sequential=first_look is not None)
            inside = Inside(self.record, self.epsilon, test, run.solver)
            beta = levels[1] * portion
            self._tests.append(
                (inside, Outside(self._narrow, self.epsilon, beta, run.solver, first_look))
            )
        self.inside, self.tier = self._tests[0][0], np.zeros(len(run.n), dtype=np.int8)
        self._vacuous = needing_no_data(run, body, self.epsilon)
        self.passed = self._vacuous.copy()
        self.failed, self.granted = np.zeros((2, *self.passed.shape), dtype=bool)
        self._looked_at = np.zeros(len(run.n), dtype=bool)

    @classmethod
    def of_every_system(cls, run: Run, settings: Settings, first_look: int | None) -> Judge:
        """A system cannot be wrong both ways, so each verdict gets its whole share of α."""
        # The union bound over systems needs no independence.
        beta = (1 - run.confidence) / (len(run.n) if settings.scope == "all" else 1)
        judge = cls(run, settings, (beta, beta), first_look)
        run.explain(judge._cautions)
        run._forecast = lambda: undecided.outlook(judge, run.systems)
        return judge

    def reopen(self, systems: Array) -> None:
        """Forget what these systems have shown, so that the next look judges all their data."""
        self.passed[systems], self.failed[systems] = self._vacuous[systems], False
        self.run.withdraw(systems)

    def look(self, sampled: Array) -> Iterator[tuple[Array, Progress]]:
        """Give the verdicts that are due, and yield the systems in groups with their progress.

        If a larger jump has come to light, the systems that it bears on are judged afresh.
        """
        heard = [record.hear(self.epsilon, -self.epsilon) for record in {self.record, self._narrow}]
        for doubted in (doubted for doubted in heard if doubted is not None):
            self.passed &= ~doubted | self._vacuous
            self.failed &= ~doubted
            self.run.withdraw(reopened := np.flatnonzero(doubted.any(axis=1)))
            sampled = together(sampled, reopened)
        for systems in self._groups(sampled):
            sample = self.record.sample(systems)
            inside, outside, each = self._progress(sample)
            self.passed[systems], self.failed[systems] = (inside >= 1).T, (each >= 1).T
            self._looked_at[systems] = True
            shares = np.array([self._to_pass(inside, systems), outside])
            feasible, infeasible = shares >= 1
            # Both can hold within the tolerance, where either is right: the mean's side settles it.
            if (both := feasible & infeasible).any():
                feasible[both] = self.run.region._body.contains(sample.mean[both])
            self.run._give(systems[feasible | infeasible], feasible[feasible | infeasible])
            if self.denominators.of_a_ratio.any():
                self._shelve(systems[~(feasible | infeasible)])
            yield systems, Progress(sample.along.n, shares, self.boundary(systems))

    def boundary(self, systems: Array) -> Array:
        """Return the number of standard errors by which each system must pass."""
        if len(self._tests) == 1:
            return self.inside.test.boundary(self.run.n[systems])
        found, tiers = np.zeros(len(systems)), self.tier[systems]
        for tier in np.unique(tiers):
            n = self.run.n[systems[tiers == tier]]
            found[tiers == tier] = self._tests[tier][0].test.boundary(n)
        return found

    def waiting(self, among: Array) -> Array:
        """Return those that have been looked at, and that more replications could settle."""
        run = self.run
        return among[(self._looked_at & (run.n > 1) & ~run.decided & ~run._shelved)[among]]

    def standing_of(self, systems: Array) -> Iterator[tuple[Array, Progress, Student, Array]]:
        """Yield groups with their progress, test for a pass, and progress by constraint."""
        for group in self._groups(systems):
            inside, outside, _ = self._progress(self.record.sample(group))
            inside[self.granted[group].T] = np.inf
            shares = np.array([inside.min(axis=0), outside])
            test = self._tests[self.tier[group[0]]][0].test
            yield group, Progress(self.run.n[group], shares, self.boundary(group)), test, inside

    def more(self, systems: Array) -> Array:
        """Return how many further replications like those so far would bring each a verdict."""
        more = np.zeros(len(self.run.n), dtype=np.int64)
        for group in self._groups(systems):
            sample, n = self.record.sample(group), self.run.n[group]
            low = np.searchsorted(COUNTS, n, side="right")
            high = np.full(len(n), np.searchsorted(COUNTS, n.max() + NEVER))
            while (low < high).any():
                middle = np.minimum((low + high) // 2, high)
                inside, outside, _ = self._progress(sample.at(COUNTS[middle]))
                enough = (self._to_pass(inside, group) >= 1) | (outside >= 1)
                low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
            more[group] = np.minimum(COUNTS[high] - n, NEVER)
        return more[systems]

    def _groups(self, systems: Array) -> list[Array]:
        if len(self._tests) == 1:
            return self.record.groups(systems)
        tiers = self.tier[systems]
        return [g for tier in np.unique(tiers) for g in self.record.groups(systems[tiers == tier])]

    def _to_pass(self, inside: Array, systems: Array) -> Array:
        return np.where(self.granted.take(systems, axis=0).T, np.inf, inside).min(axis=0)

    def _progress(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Return the progress of each pass, of being shown outside, and of each failure."""
        passing, failing = self._tests[self.tier[sample.systems[0]]]
        inside = passing.progress(sample, self.passed.take(sample.systems, axis=0).T)
        np.putmask(inside, unsigned := self.denominators.unsigned(sample.systems), 0.0)
        if self._narrow is not self.record:
            sample = self._narrow.sample(sample.systems).at(sample.along.n)
        return inside, *failing.progress(sample, inside >= 1, unsigned)

    def _shelve(self, open_: Array) -> None:
        """Stop sampling where only a ratio that has no value is left to judge."""
        only_those = (self.denominators.hopeless(open_).T | self.passed[open_]).all(axis=1)
        self.run._shelve(open_[only_those], self.denominators)

    def cautions_on(self, decided: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
        """A pass relies on every constraint, and a failure on those that the mean breaks."""
        g, passed = self.record.body.values(self.run.mean(decided)), self.passed[decided]
        whole = (passed | self.granted[decided]).all(axis=1, keepdims=True)
        relied_on = np.where(whole, passed, (g > -self.epsilon) & ~passed)
        return cautions.of_the_data(
            self.record, decided, relied_on & ~self._vacuous[decided], outputs
        )

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        run = self.run
        yield from self.cautions_on(np.flatnonzero(run.decided), outputs)
        yield from undecided.advice(self, run.systems, outputs)


def needing_no_data(run: Run, body: Body, epsilon: Array) -> Array:
    """Which (systems, constraints) hold whatever the data, as the baseline does against itself."""
    found = np.tile(~body.uses.any(axis=1), (len(run.n), 1))
    if run.baseline is not None:
        A = body.rows.A.copy()
        for own, its in meaning_of(run.region).pairs(run.region.names):
            A[:, own], A[:, its] = A[:, own] + A[:, its], 0.0
        found[run.baseline, body.linear] |= ~A.any(axis=1) & (-body.rows.b <= epsilon[body.linear])
    return found


def claim(run: Run, settings: Settings) -> str:
    whom = "no verdict is" if settings.scope == "all" else "a given system's verdict is not"
    by = " by the tolerance or more" if zones(run.region, settings.tolerance).given else ""
    return f"With probability at least {percent(run.confidence)}, {whom} wrong{by}"


def how_exact(run: Run, settings: Settings) -> str:
    return cautions.how_exact(run, 1 - run.confidence, settings.bounds, settings.constant)
