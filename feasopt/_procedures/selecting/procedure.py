"""The procedure behind ``select``. Its rule and proof are in ``contest``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from feasopt._evidence import cautions
from feasopt._evidence.cautions import Caution
from feasopt._inputs import checks
from feasopt._procedures.classifying import undecided
from feasopt._procedures.classifying.judge import Settings, how_exact
from feasopt._procedures.protocol import Run, Steps, percent
from feasopt._procedures.selecting.cheapest_first import cheapest_first
from feasopt._procedures.selecting.contest import Contest
from feasopt._procedures.selecting.race import race
from feasopt._requirements.objective import Objective


@dataclass(eq=False)
class Select:
    """It serves one run, whose ``contest`` it keeps."""

    objective: Objective
    within: float
    tests: Settings
    contest: Contest = field(init=False)

    def __post_init__(self) -> None:
        self.within = float(checks.spread("within", self.within, ()))

    def steps(self, run: Run) -> Steps:
        self.contest = Contest(run, self.objective, self.within, self.tests)
        run.explain(self._cautions)
        sample = cheapest_first if self.objective.quantity is None else race
        return sample(self.contest, int(self.tests.n0), self.tests.step)

    def guarantee(self, run: Run) -> str:
        margin = f" by more than {self.within:g}" if self.within else ""
        if self.contest.judge is None:
            claim = f"no system is better than the pick{margin}"
        else:
            loose = self.contest.judge.loose
            meets = "is inside the limits by the tolerance" if loose else "meets the limits"
            claim = f"the pick breaks no limit{' by the tolerance or more' * loose}, "
            if self.objective.name is not None:
                claim += f"no system that {meets} is better{margin}, "
            claim += f'and "none feasible" is said only if no system {meets}'
        caveat = how_exact(run, self.tests)
        return f"With probability at least {percent(run.confidence)}, {claim}: {caveat}"

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        """Qualify the evidence that the answer rests on, and say what stood in the way of one."""
        contest, run = self.contest, self.contest.run
        incumbent, judge = contest.incumbent(), contest.judge
        bar = np.inf if incumbent is None else contest.upper[incumbent] - self.within
        is_incumbent, rivals = run.systems == incumbent, contest.rivals(incumbent)
        if judge is not None:
            needed = is_incumbent | contest.infeasible & (contest.lower < bar)
            yield from judge.cautions_on(np.flatnonzero(needed), outputs)
        if contest.bounds is not None and incumbent is not None:
            compared = np.flatnonzero(is_incumbent | (contest.lower >= bar) & ~contest.infeasible)
            relied_on = np.ones((len(compared), 1), dtype=bool)
            record, tested = contest.bounds.record, (np.array([0]), np.array([bar]))
            yield from cautions.of_the_data(record, compared, relied_on, outputs, tested)
        if not finished:
            return
        rivals = rivals[(run.n[rivals] > 1) & ~run._shelved[rivals]]
        in_doubt = ~contest.passed[rivals] & (contest.mean[rivals] < bar)
        if judge is not None and in_doubt.any():
            yield from undecided.advice(judge, rivals[in_doubt], outputs)
        if incumbent is not None and len(close := rivals[~in_doubt]):
            yield self._too_close(incumbent, close)

    def _too_close(self, incumbent: int, rivals: np.ndarray) -> Caution:
        contest = self.contest
        enough = float(contest.upper[incumbent] - contest.lower[rivals].min())
        advice = f" The bounds so far would allow within={_rounded_up(enough):g}."
        return Caution(
            rivals,
            [f"{self.objective.name}: too close to call"] * len(rivals),
            f"{{}} could not be told from {contest.run.names[incumbent]!r} by "
            f"{self.objective.name}. If they are tied, no number of replications is enough: give "
            f"within=, the difference that does not matter to you.{advice * (enough < np.inf)}",
        )


def _rounded_up(value: float) -> float:
    """Round up to two digits."""
    if not 0 < value < np.inf:
        return value
    unit = 10 ** (np.floor(np.log10(value)) - 1)
    return float(np.ceil(value / unit) * unit)
