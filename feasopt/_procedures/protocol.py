"""What a procedure is, and what it may know and do."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from feasopt._evidence.cautions import Caution
from feasopt._evidence.moments import Batch, Moments
from feasopt._procedures.denominators import Denominators
from feasopt._procedures.forecast import Forecast
from feasopt._regions.region import Region
from feasopt._requirements.meaning import meaning_of
from feasopt.oracles._solver import Solver
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

UNDECIDED, FEASIBLE, INFEASIBLE = 0, 1, 2
# Whether the confidence is for all systems together, or for each.
SCOPES = ("all", "each")

# A request is (systems, counts). Fully sequential procedures add a third part: a function that
# is shown the next rows, (s, depth, m), and says how many each system takes. The depth is one
# unless looking ahead is free, so no simulator runs for nothing.
Request = tuple[Any, ...]
Steps = Iterator[Request]
# Called with the outputs' names, and whether the run has finished.
Explainer = Callable[[tuple[str, ...], bool], Iterable[Caution]]


@runtime_checkable
class Method(Protocol):
    """A procedure. Any object with these two methods can be passed as ``method=``."""

    def steps(self, run: Run) -> Iterator[tuple[Any, ...]]:
        """Yield ``(systems, counts)`` to have replications run, and call ``run.decide``.

        ``systems`` are distinct positions, and ``counts`` is one number or one for each. When
        the generator resumes, ``run`` holds the new statistics. A request is cut to the caps,
        the earlier systems first, and the run ends when nothing of one is left.
        """

    def guarantee(self, run: Run) -> str:
        """Say in one sentence what the verdicts can be relied on for."""


class Run:
    """A procedure's view of one run. Systems are given by position.

    Attributes
    ----------
    region, confidence, budget, max_per_system, common
        As given to ``classify``.
    baseline
        The baseline's position, or None.
    solver
        To pass as ``solver=`` to the oracles and rules.
    """

    def __init__(
        self,
        names: Sequence[Any],
        region: Region,
        confidence: float,
        budget: int | None,
        max_per_system: int,
        solver: Solver,
        baseline: int | None = None,
        common: bool = False,
    ) -> None:
        self.baseline, self.common = baseline, common
        self.region, self.confidence, self.solver = region, confidence, solver
        self.budget, self.max_per_system = budget, max_per_system
        self._names, self._moments = names, Moments(len(names), region.dim)
        self._verdicts = np.zeros(len(names), dtype=np.int8)
        self._leanings = np.zeros(len(names), dtype=np.int8)
        self._spent = 0
        self._watchers: list[Callable[[Batch], None]] = []
        self._explainers: list[Explainer] = []
        self._any_still = np.zeros(len(names), dtype=bool)
        # Under a time limit: the replications that there seems to be time for, and whether it came.
        self._allowance, self._timed_out = np.inf, False
        self._forecast: Callable[[], Forecast | None] = lambda: None
        self._shelved = np.zeros(len(names), dtype=bool)
        self._denominators = Denominators.of_constraints(self, region._body.labels)
        if ratios := meaning_of(region).ratios:
            self.explain(lambda *_: Denominators(self, ratios).cautions(self.decided))

    @property
    def systems(self) -> Array:
        """Every system."""
        return np.arange(len(self._names))

    @property
    def names(self) -> Sequence[Any]:
        """The systems' names, by position."""
        return self._names

    @property
    def decided(self) -> Array:
        """Whether each system has a verdict."""
        return self._verdicts != UNDECIDED

    @property
    def feasible(self) -> Array:
        """Whether each system has been found feasible."""
        return self._verdicts == FEASIBLE

    @property
    def live(self) -> Array:
        """The systems that are undecided and below ``max_per_system``."""
        return np.flatnonzero((self._verdicts == UNDECIDED) & ~self._exhausted)

    @property
    def _exhausted(self) -> Array:
        """Whether each system is at its cap, or no number of replications could settle it."""
        return (self.n >= self.max_per_system) | self._shelved

    @property
    def n(self) -> Array:
        """Each system's number of replications so far."""
        return self._moments.n

    @property
    def remaining(self) -> float:
        """What is left of the budget; infinite without one."""
        left = np.inf if self.budget is None else self.budget - self._spent
        # One more replication of a system may need one of the baseline too.
        return 0 if left == 1 and self.baseline is not None else left

    @property
    def _foreseeable(self) -> float:
        """What is left of the budget or of the time, in replications."""
        return min(self.remaining, self._allowance)

    @property
    def independent(self) -> bool:
        """Whether the systems' data are independent: no common streams, and no shared baseline."""
        return not self.common and self.baseline is None

    def mean(self, systems: Array) -> Array:
        """Return the sample means, (s, m). A constant is not kept outside by rounding alone."""
        mean = self._moments.mean.take(systems, axis=0)
        if mean.ndim == 2 and self._any_still[systems].any():
            return self.region._body.forgiven(mean, self.still(systems))
        return mean

    def still(self, systems: Array) -> Array:
        """Return which outputs have never varied, (s, m)."""
        return self._moments.still(np.asarray(systems))

    def std(self, systems: Array) -> Array:
        """Return the sample standard deviations, (s, m)."""
        return np.sqrt(self._moments.variance(np.asarray(systems)))

    def cov(self, systems: Array) -> Array:
        """Return the sample covariances, (s, m, m)."""
        return self._moments.covariance(np.asarray(systems))

    def first_stage(self, n0: int, systems: Array | None = None) -> Request:
        """Return the request for ``n0`` replications of some or all systems, if the caps allow."""
        systems = self.systems if systems is None else systems
        if n0 > self.max_per_system:
            raise InputError(
                f"max_per_system={self.max_per_system} is below the first stage of {n0}. "
                "Raise it, or lower n0."
            )
        if (needed := self._cost(systems, np.full(len(systems), n0))) > self.remaining:
            raise InputError(
                f"A budget of {self.budget:,} is below the first stage, which takes {n0:,} × "
                f"{needed // n0:,} systems = {needed:,}. Raise the budget, or lower n0."
            )
        return systems, n0

    def decide(self, systems: Array, feasible: ArrayLike) -> None:
        """Give verdicts: feasible where true, infeasible where false.

        A verdict that rests on a ratio whose denominator has not been positive is not taken.
        """
        self._give(systems, feasible)
        if self._denominators.of_a_ratio.any():
            systems = np.atleast_1d(self.systems[systems])
            unsigned = self._denominators.unsigned(systems)
            broken = (self.region._body.values(self.mean(systems)).T > 0) & ~unsigned
            unfounded = unsigned.any(axis=0) & (self.feasible[systems] | ~broken.any(axis=0))
            self.withdraw(systems[unfounded])
            self._shelve(systems[unfounded], self._denominators)

    def withdraw(self, systems: Array) -> None:
        """Take verdicts back, so that these systems are undecided again."""
        self._verdicts[systems] = UNDECIDED

    def lean(self, systems: Array, feasible: ArrayLike) -> None:
        """Give best guesses, for a procedure whose estimate is not the sample mean."""
        self._leanings[systems] = np.where(feasible, FEASIBLE, INFEASIBLE)

    def explain(self, explainer: Explainer) -> None:
        """Have ``explainer(outputs, finished)`` give its ``Caution``s whenever a result is made."""
        self._explainers.append(explainer)

    def watch(self, watcher: Callable[[Batch], None]) -> None:
        """Have every new ``Batch`` shown to ``watcher``, once the statistics include it."""
        self._watchers.append(watcher)

    def _beside(self, region: Region, baseline: int | None) -> Run:
        """Return an empty run of the same systems, for a procedure to feed with rows of its own."""
        settings = (self.confidence, None, self.max_per_system, self.solver)
        return Run(self._names, region, *settings, baseline, self.common)

    def _give(self, systems: Array, feasible: ArrayLike) -> None:
        self._verdicts[systems] = np.where(feasible, FEASIBLE, INFEASIBLE)

    def _shelve(self, systems: Array, denominators: Denominators) -> None:
        """Stop sampling systems whose ratio has no value. If none has one, that is an error."""
        self._shelved[systems] = True
        if len(systems) and self._shelved.all() and denominators.hopeless(systems).any():
            raise denominators.refusal(systems[0])

    def _require_budget(self, method: object) -> int:
        if self.budget is None:
            raise InputError(
                f"{type(method).__name__} has no stopping rule of its own, so it needs "
                "budget= (--budget)."
            )
        return self.budget

    def _cost(self, systems: Array, counts: Array) -> int:
        """Return the replications that a request adds. The baseline has as many as any system."""
        if self.baseline is None:
            return int(counts.sum())
        ahead = (self.n[systems] + counts).max(initial=0) - self.n.max()
        return int(counts[systems != self.baseline].sum() + max(ahead, 0))

    def _absorb(self, batch: Batch) -> None:
        self._spent += self._cost(batch.systems, batch.counts)
        self._moments.add(batch)
        # An output that has varied never stops having done so, so most batches skip this.
        early = self.n[batch.systems] <= batch.counts + 1
        if len(systems := batch.systems[early | self._any_still[batch.systems]]):
            self._any_still[systems] = self.still(systems).any(axis=1)
        for watcher in self._watchers:
            watcher(batch)


def checked_method(method: Any) -> Method:
    if isinstance(method, type):
        raise InputError(f"method is a class. Write {method.__name__}(), with brackets.")
    if not hasattr(method, "steps"):
        raise InputError(f"method must be a procedure such as fo.Anytime(); got {method!r:.80}.")
    if not hasattr(method, "guarantee"):
        raise InputError(
            f"The method {type(method).__name__} has no guarantee. Add guarantee(self, run), which "
            "returns one sentence on what its verdicts can be relied on for."
        )
    return method


def percent(probability: float) -> str:
    return f"{100 * probability:.10g}%"
