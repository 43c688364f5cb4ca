"""When one system has been shown to be the best feasible one.

Rule. A system l that has passed every constraint is *picked* once every other system is either
shown infeasible, or shown to be no better than l by more than δ. That is shown in either of two
ways: its lower bound is at least l's upper bound less δ; or the paired bound on l's objective less
its own is at most δ.

Claim. With chance at least 1 - α: the pick is acceptable, and no desirable system is better by more
than δ; and if all are shown infeasible, none is desirable.

Proof. Let b be a best desirable system. Except with chance ``failing + lower``, b is never shown
infeasible, and its lower bound is never above its mean. Only b matters here, so nothing is paid for
the number of systems. Given that, a bad system can be picked only through its own fixed fault.
Either it breaks some constraint by the tolerance, and that constraint passed; or it is worse than b
by more than δ, and its upper bound, or the paired bound on it less b, fell below the truth. Each of
the r - 1 others does so with chance at most ``upper + paired``, and ``Levels`` makes the sum α. If
no system is desirable, only the first fault remains, for at most r systems. Nothing here needs the
systems to be independent.
"""

from __future__ import annotations

import numpy as np

from feasopt._evidence.student import Student
from feasopt._procedures.classifying.judge import Judge, Settings
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.protocol import FEASIBLE, Run, Steps
from feasopt._procedures.schedule import Progress
from feasopt._procedures.selecting.differences import Differences
from feasopt._procedures.selecting.history import History
from feasopt._procedures.selecting.levels import Levels
from feasopt._procedures.selecting.scores import Scores
from feasopt._regions.region import body_of, display_names
from feasopt._requirements.objective import Objective
from feasopt._requirements.quantity import Ratio
from feasopt_solvers.program import Array

_ENOUGH_FOR_A_MEDIAN = 1_000


class Contest:
    """``mean``, ``lower`` and ``upper`` are those of each system's objective, to be made least.

    ``shares``, (2, systems), says how far each has come towards passing, and towards being shown
    infeasible. ``paired`` has the differences from each of a few leaders. Only a system's first
    ``aligned`` replications can be paired.
    """

    def __init__(
        self,
        run: Run,
        objective: Objective,
        within: float,
        settings: Settings,
        levels: Levels,
        judge: Judge | None,
        sequential: bool = True,
    ) -> None:
        self.run, self.within, self.judge, self.n0 = run, within, judge, int(settings.n0)
        self.shares = np.zeros((2, len(run.n)))
        self.shares[0] = np.inf if judge is None else 0.0
        self.scores: Scores | None = None
        self.paired: dict[int, Differences] = {}
        self.aligned, self._history = np.inf, None
        if objective.quantity is None:
            assert objective.known is not None
            self.mean = self.lower = self.upper = objective.sign * objective.known
            return
        tests = Student(levels.lower, sequential), Student(levels.upper, sequential)
        self.scores = scores = Scores(run, objective, tests, settings)
        self.mean, self.lower, self.upper = scores.mean, scores.lower, scores.upper
        if levels.paired:
            names = display_names(run.region.names, run.region.dim)
            self._columns = [names.index(name) for name in scores.form.own]
            self._history, self._test = (
                History(run, self._columns),
                Student(levels.paired, sequential, sharp=run.common),
            )

    @classmethod
    def among_all(
        cls,
        run: Run,
        objective: Objective,
        within: float,
        settings: Settings,
        sequential: bool = True,
        may_pair: bool = True,
    ) -> Contest:
        """Return the contest of systems that have no order."""
        levels, judge = Levels.of(run, objective, may_pair), None
        if body_of(run.region).uses.any():
            first_look = settings.n0 if sequential else None
            judge = Judge(run, settings, (levels.passing, levels.failing), first_look)
        return cls(run, objective, within, settings, levels, judge, sequential)

    def look(self, sampled: Array) -> None:
        """Judge these systems on all their data: an early pass must not outlive the evidence."""
        self._judge(sampled)
        if self.scores is None:
            return
        self.scores.estimate(sampled)
        self.scores.look(sampled, *self._where_compared())
        if isinstance(form := self.scores.form, Ratio):
            below = Denominators(self.run, [form])
            self.run._shelve(sampled[below.hopeless(sampled)[0]], below)
        for differences in self.paired.values():
            self._pair(differences)

    def _judge(self, sampled: Array) -> None:
        if self.judge is None:
            self.run._give(sampled, True)
            return
        self.judge.reopen(sampled)
        for systems, progress in self.judge.look(sampled):
            self.shares[:, systems] = progress.share

    def compare_with(self, leader: int) -> bool:
        """Start to bound the differences from a leader, and tell whether that is news.

        Those from the incumbent are kept. Any others are dropped, to be rebuilt if need be.
        """
        if self._history is None or self.scores is None or leader in self.paired:
            return False
        incumbent = self.incumbent()
        self.paired = {k: each for k, each in self.paired.items() if k == incumbent}
        found = Differences(self.scores, self._history, self._columns, leader, self._test)
        self.paired[leader] = found
        self._pair(found)
        return True

    def _pair(self, differences: Differences) -> None:
        n = self.run.n
        shared = np.minimum(n, int(min(n[differences.leader], self.aligned)))
        shared[differences.leader] = 0
        differences.look(shared, self.within, self.n0)

    def _where_compared(self) -> tuple[float, float]:
        """Return the highest value that an upper bound is held against, and the lowest for a lower.

        A leader may be far ahead only because it has missed its jumps. So the witnesses reach up to
        the runner-up, and include the better half. Only the wildest systems are left out.
        """
        seen = self.mean[self.run.n > 0]
        hopeful = np.append(self.mean[self.looks_feasible & (self.run.n > 0)], [seen.max()] * 2)
        best, hopeful[hopeful.argmin()] = hopeful.min(), np.inf
        second = hopeful.min()
        some = seen[:: 1 + len(seen) // _ENOUGH_FOR_A_MEDIAN]
        middle = np.partition(some, len(some) // 2)[len(some) // 2]
        return max(second, middle) + self.within, best - self.within

    @property
    def passed(self) -> Array:
        return self.run.feasible

    @property
    def infeasible(self) -> Array:
        return self.run.decided & ~self.run.feasible

    @property
    def looks_feasible(self) -> Array:
        """Which systems have passed, or are nearer to that than to being shown infeasible."""
        inside, outside = self.shares
        leaning = (inside >= outside) & (self.run.n > 0)
        return self.passed | leaning & ~self.infeasible

    def incumbent(self) -> int | None:
        """Of the systems that have passed, return the one that has the fewest rivals.

        It is sought among the leaders, and the one with the least upper bound.
        """
        if not len(passed := np.flatnonzero(self.passed & ~np.isnan(self.mean))):
            return None
        least = int(passed[self.upper[passed].argmin()])
        leaders = [k for k in self.paired if self.passed[k] and k != least]
        return min([*leaders, least], key=lambda k: len(self.rivals(k))) if leaders else least

    def excess(self, of: int) -> Array:
        """Return a bound on how much worse one system is than each."""
        with np.errstate(invalid="ignore"):
            alone = self.upper[of] - self.lower
        return np.minimum(alone, self.paired[of].upper) if of in self.paired else alone

    def rivals(self, of: int | None) -> Array:
        """Return the other systems that may yet be feasible, and better by more than δ."""
        standing = ~self.infeasible
        if of is not None:
            standing &= self.excess(of) > self.within
            standing[of] = False
        return np.flatnonzero(standing)

    def standing(self) -> Array:
        """Return the systems that may yet be the answer."""
        rivals = self.rivals(incumbent := self.incumbent())
        return rivals if incumbent is None else np.append(rivals, incumbent)

    def contenders(self) -> Array:
        """Return those not shown infeasible, nor worse than one that has passed, by any amount."""
        left = ~self.infeasible
        for k in {self.incumbent(), *self.paired} - {None}:
            if k is not None and self.passed[k]:
                left &= ~(self.excess(k) < 0) | (self.run.systems == k)
        return np.flatnonzero(left)

    def newcomers(self) -> Array:
        """Return the systems that are due for their first stage, once the race is under way."""
        return np.zeros(0, dtype=int)

    def checks(self) -> Steps:
        """Ask for any replications that an assumption's check needs, after a look."""
        return iter(())

    def estimates(self) -> Array:
        """Return each objective's best estimate. On common streams a difference may be sharper."""
        if not (self.paired and self.run.common):
            return self.mean
        differences = list(self.paired.values())[-1]
        with np.errstate(invalid="ignore"):
            sharper = differences.upper - differences.mean < self.upper - self.mean
        return np.where(sharper, self.mean[differences.leader] - differences.mean, self.mean)

    def best_guess(self) -> int | None:
        """Return the best whose means are feasible; failing that, the nearest to passing."""
        standing, mean = self.standing(), self.estimates()
        if not len(seen := standing[(self.run.n[standing] > 0) & ~np.isnan(mean[standing])]):
            return None
        inside = seen[self.passed[seen] | body_of(self.run.region).contains(self.run.mean(seen))]
        if len(inside):
            return int(inside[np.lexsort((-self.shares[0, inside], mean[inside]))[0]])
        return int(seen[self.shares[0, seen].argmax()])

    def pick(self) -> int | None:
        return self.incumbent() if self.is_over() else None

    def is_over(self) -> bool:
        """Tell whether there is a pick, or else every system has been shown infeasible."""
        return not len(self.rivals(self.incumbent()))

    def towards(self, verdict: int, systems: Array) -> Progress:
        """Return some systems' progress towards ``FEASIBLE``, or else towards either verdict."""
        assert self.judge is not None
        sides = [0] if verdict == FEASIBLE else [0, 1]
        shares = self.shares[:, systems][sides]
        return Progress(self.run.n[systems], shares, self.judge.boundary(systems))
