"""When one system has been shown to be the best feasible one.

Rule. Of the systems that have passed every constraint, take the one with the least upper bound on
its objective. It is *picked* once every other system is either shown infeasible, or has a lower
bound of at least that upper bound less δ.

Claim. With chance at least 1 - α: the pick is acceptable, and no desirable system is better by more
than δ; and if all are shown infeasible, none is desirable.

Proof. Let b be a best desirable system. Except with chance 3α/4, b is never shown infeasible, and
its lower bound is never above its mean. Only b matters here, so nothing is paid for the number of
systems. Given that, a bad system can be picked only through its own fixed fault. Either it breaks
some constraint by the tolerance, and that constraint passed; or it is worse than b by more than δ,
and its upper bound fell to b's lower bound plus δ, which is below its own mean. Each of the r - 1
others does so with chance at most α/(4(r - 1)). If no system is desirable, only the first fault
remains, for at most r systems. Nothing here needs the systems to be independent.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from feasopt._evidence.bounds import Bounds
from feasopt._procedures.classifying.judge import Judge, Settings
from feasopt._procedures.protocol import FEASIBLE, Run
from feasopt._procedures.schedule import Progress
from feasopt._regions.constraints import Rows
from feasopt._regions.region import body_of, display_names
from feasopt._requirements.objective import Objective
from feasopt._requirements.requirement import Limit
from feasopt_solvers.program import Array

# The share of α for ruling systems out. It is the larger, since many systems pay for it.
_TO_RULE_OUT = 3 / 4
_ENOUGH_FOR_A_MEDIAN = 1_000


class Contest:
    """``mean``, ``lower`` and ``upper`` are those of each system's objective, to be made least.

    ``shares``, (2, systems), says how far each has come towards passing, and towards being shown
    infeasible.
    """

    def __init__(self, run: Run, objective: Objective, within: float, settings: Settings) -> None:
        self.run, self.within = run, within
        constrained, count = bool(body_of(run.region).uses.any()), len(run.n)
        alpha = 1 - run.confidence
        to_pick = (1 - _TO_RULE_OUT) * alpha / max(count - 1, 1)
        to_rule_out = _TO_RULE_OUT * alpha / (2 if constrained and objective.quantity else 1)
        self.judge, self.bounds = None, None
        self.shares = np.zeros((2, count))
        if constrained:
            self.judge = Judge(run, settings, (to_pick, to_rule_out), settings.n0)
        else:
            self.shares[0] = np.inf
        if objective.quantity is not None:
            names = display_names(run.region.names, run.region.dim)
            g = Limit(objective.quantity.form, int(objective.sign), Fraction(0)).row(names)
            row = Rows((str(objective.name),), g[None, :-1], -g[-1:])
            found = Bounds(run, row, (to_rule_out, to_pick), settings.bounds, settings.constant)
            self.bounds = found
            self.mean, self.lower, self.upper = found.mean[0], found.lower[0], found.upper[0]
        else:
            assert objective.known is not None
            self.mean = self.lower = self.upper = objective.sign * objective.known

    def look(self, sampled: Array) -> None:
        """Judge these systems on all their data: an early pass must not outlive the evidence."""
        if self.judge is None:
            self.run._give(sampled, True)
        else:
            self.judge.reopen(sampled)
            for systems, progress in self.judge.look(sampled):
                self.shares[:, systems] = progress.share
        if self.bounds is not None:
            row = self.bounds.record.body.rows
            self.mean[sampled] = row.values(self.run.mean(sampled))[:, 0]
            self.bounds.look(sampled, *self._where_compared())

    def _where_compared(self) -> tuple[Array, Array]:
        """Return the highest value that an upper bound is held against, and the lowest for a lower.

        A leader may be far ahead only because it has missed its jumps. So the witnesses reach up to
        the runner-up, and include the better half. Only the wildest systems are left out.
        """
        hopeful = np.append(self.mean.compress(self.looks_feasible), [self.mean.max()] * 2)
        best, hopeful[hopeful.argmin()] = hopeful.min(), np.inf
        second = hopeful.min()
        some = self.mean[:: 1 + len(self.mean) // _ENOUGH_FOR_A_MEDIAN]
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
        """Return the system with the least upper bound, of those that have passed."""
        passed = np.flatnonzero(self.passed)
        return int(passed[self.upper[passed].argmin()]) if len(passed) else None

    def rivals(self, of: int | None) -> Array:
        """Return the other systems that may yet be feasible, and better by more than δ."""
        standing = ~self.infeasible
        if of is not None:
            standing &= self.lower < self.upper[of] - self.within
            standing[of] = False
        return np.flatnonzero(standing)

    def standing(self) -> Array:
        """Return the systems that may yet be the answer."""
        rivals = self.rivals(incumbent := self.incumbent())
        return rivals if incumbent is None else np.append(rivals, incumbent)

    def best_guess(self) -> int | None:
        """Return the best whose means are feasible; failing that, the nearest to passing."""
        standing = self.standing()
        if not len(seen := standing[(self.run.n[standing] > 0) & ~np.isnan(self.mean[standing])]):
            return None
        inside = seen[self.passed[seen] | body_of(self.run.region).contains(self.run.mean(seen))]
        if len(inside):
            return int(inside[np.lexsort((-self.shares[0, inside], self.mean[inside]))[0]])
        return int(seen[self.shares[0, seen].argmax()])

    def pick(self) -> int | None:
        incumbent = self.incumbent()
        return None if len(self.rivals(incumbent)) else incumbent

    def towards(self, verdict: int, systems: Array) -> Progress:
        """Return some systems' progress towards ``FEASIBLE``, or else towards either verdict."""
        assert self.judge is not None
        n, sides = self.run.n[systems], [0] if verdict == FEASIBLE else [0, 1]
        return Progress(n, self.shares[:, systems][sides], self.judge.inside.test.boundary(n))
