"""The procedure behind ``select``. Its rule and proof are in ``contest``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feasopt._evidence import cautions
from feasopt._evidence.cautions import Caution
from feasopt._evidence.record import Record
from feasopt._evidence.shapes import ratio
from feasopt._inputs import checks
from feasopt._procedures import forecast
from feasopt._procedures.classifying import undecided
from feasopt._procedures.classifying.judge import Settings, how_exact
from feasopt._procedures.protocol import Request, Run, Steps, percent
from feasopt._procedures.selecting.cheapest_first import cheapest_first
from feasopt._procedures.selecting.contest import Contest
from feasopt._procedures.selecting.race import race
from feasopt._requirements.objective import Objective
from feasopt._requirements.zones import zones
from feasopt_solvers.program import Array

# A forecast takes a margin for at most this many standard errors.
_A_USUAL_BOUNDARY = 4.5


@dataclass(eq=False)
class Select:
    """It serves one run, whose ``contest`` it keeps."""

    objective: Objective
    within: float
    tests: Settings
    contest: Contest = field(init=False)
    _looks_at_any_time = True

    def __post_init__(self) -> None:
        self.within = float(checks.spread("within", self.within, ()))

    def steps(self, run: Run) -> Steps:
        self.enter(Contest.among_all(run, self.objective, self.within, self.tests))
        if self.objective.quantity is None:
            return cheapest_first(self.contest, int(self.tests.n0), self.tests.step)
        return self._race(run.first_stage(int(self.tests.n0)))

    def enter(self, contest: Contest) -> None:
        self.contest = contest
        contest.run.explain(self._cautions)
        contest.run._forecast = self._forecast

    def _race(self, first_stage: Request) -> Steps:
        yield first_stage
        self.contest.look(np.flatnonzero(self.contest.run.n))
        yield from race(self.contest, self.tests.step)

    def guarantee(self, run: Run) -> str:
        margin = f" by more than {self.within:g}" if self.within else ""
        if not run.region._body.uses.any():
            claim = f"no system is better than the pick{margin}"
        else:
            loose = zones(run.region, self.tests.tolerance).given
            meets = "is inside the limits by the tolerance" if loose else "meets the limits"
            claim = f"the pick breaks no limit{' by the tolerance or more' * loose}, "
            if self.objective.name is not None:
                claim += f"no system that {meets} is better{margin}, "
            claim += f'and "none feasible" is said only if no system {meets}'
        caveat = how_exact(run, self.tests) + self._on_ratios()
        return f"With probability at least {percent(run.confidence)}, {claim}: {caveat}"

    def _on_ratios(self) -> str:
        scores = self.contest.scores
        if scores is None or not hasattr(scores, "bounds") or scores.is_fixed():
            return ""
        if self.contest.paired:
            return " Differences of ratios were bounded to first order, which is approximate."
        return " Declared bounds do not make the bounds on a ratio exact."

    def _cautions(self, outputs: tuple[str, ...], finished: bool) -> Iterator[Caution]:
        """Qualify the evidence that the answer rests on, and say what stood in the way of one."""
        contest, run = self.contest, self.contest.run
        incumbent, judge = contest.incumbent(), contest.judge
        is_incumbent = run.systems == incumbent
        behind = np.zeros(len(run.n), dtype=bool)
        if incumbent is not None:
            behind = contest.excess(incumbent) <= self.within
        if judge is not None:
            needed = is_incumbent | contest.infeasible & ~behind
            yield from self._on_the_constraints(np.flatnonzero(needed), outputs)
        if contest.scores is not None and incumbent is not None:
            compared = (is_incumbent | behind & ~contest.infeasible) & (run.n > 0)
            yield from self._on_the_objective(incumbent, np.flatnonzero(compared), outputs)
        in_doubt, close = self._held_up_by()
        if judge is not None:
            yield from undecided.advice(judge, in_doubt, outputs)
        if incumbent is not None and len(close):
            name, tied = self.objective.name, not self.within
            yield Caution(
                close,
                [f"{name}: too close to call"] * len(close),
                f"{{}} could not be told from {run.names[incumbent]!r} by {name}."
                + " If they are tied, no number of replications is enough: give within=, the "
                "difference that does not matter to you." * tied,
            )

    def _on_the_constraints(self, needed: Array, outputs: tuple[str, ...]) -> Iterator[Caution]:
        assert self.contest.judge is not None
        return self.contest.judge.cautions_on(needed, outputs)

    def _on_the_objective(
        self, incumbent: int, compared: Array, outputs: tuple[str, ...]
    ) -> Iterator[Caution]:
        """A system's own data are in question, and so are its differences if they ruled it out."""

        def of(record: Record, systems: Array, value: float, names: Any) -> Iterator[Caution]:
            relied_on = np.ones((len(systems), 1), dtype=bool)
            with np.errstate(over="ignore"):  # A ratio may have no bound yet.
                tested = np.array([0]), value * below
            return cautions.of_the_data(record, systems, relied_on, names, tested)

        contest, scores = self.contest, self.contest.scores
        assert scores is not None
        below = scores.parts(contest.run.mean(np.array([incumbent])))[1]
        bar = min(contest.upper[incumbent], np.finfo(float).max) - self.within
        yield from of(scores.bounds.record, compared, bar - scores.pivot, outputs)
        if (pairs := contest.paired.get(incumbent)) is not None:
            only_so = compared[(contest.lower[compared] < bar) & (pairs.n[compared] > 0)]
            record = pairs.bounds.record
            yield from of(record, only_so, self.within, record.ranges.outputs)

    def _held_up_by(self) -> tuple[Array, Array]:
        """Return the rivals that wait for a verdict, and those too close to the incumbent."""
        contest, run = self.contest, self.contest.run
        rivals = contest.rivals(incumbent := contest.incumbent())
        rivals = rivals[
            (run.n[rivals] > 1) & ~run._shelved[rivals] & ~np.isnan(contest.mean[rivals])
        ]
        bar = np.inf if incumbent is None else contest.upper[incumbent] - self.within
        in_doubt = ~contest.passed[rivals] & (contest.mean[rivals] < bar)
        if incumbent is None and len(rivals):  # Those that are far behind need no verdict.
            hopeful = contest.mean[rivals][contest.looks_feasible[rivals]]
            in_doubt &= contest.mean[rivals] <= hopeful.min(initial=np.inf)
        return rivals[in_doubt], rivals[~in_doubt & (incumbent is not None)]

    def _forecast(self) -> forecast.Forecast | None:
        contest, (in_doubt, close) = self.contest, self._held_up_by()
        judged = None if contest.judge is None else undecided.outlook(contest.judge, in_doubt)
        if (incumbent := contest.incumbent()) is None:
            return judged and replace(judged, remedy="") if contest.scores else judged
        excess = contest.excess(incumbent)
        enough = forecast.rounded_up(excess[contest.rivals(incumbent)].max(initial=0.0))
        remedy = f"within={enough:g}" if enough < np.inf else ""
        found = [each for each in (judged, self._to_separate(incumbent, close)) if each]
        return replace(sum(found[1:], found[0]), remedy=remedy) if found else None

    def _to_separate(self, incumbent: int, close: Array) -> forecast.Forecast | None:
        """Forecast the rivals' replications. The incumbent's own go with the first's."""
        contest, run, mean = self.contest, self.contest.run, self.contest.estimates()
        if contest.scores is None or not len(close):
            return None
        lead = mean[close] - mean[incumbent]
        margin = contest.excess(incumbent)[close] + lead
        c = contest.scores.tests[1].boundary(run.n[close]).clip(0, _A_USUAL_BOUNDARY)
        # With no `within`, the rival may as well turn out the better one.
        t = ratio(np.maximum(lead, 0.0) + self.within, margin.clip(0), tie=0.0) * c
        least, most = forecast.further(run.n[close], t[None], c)
        least[least.argmax()], most[most.argmax()] = 2 * least.max(), 2 * most.max()
        sign, name = self.objective.sign, str(self.objective.name)
        states = [
            forecast.against(
                run.names[close[k]],
                name,
                sign * mean[close[k]],
                margin[k] / c[k],
                float(f"{sign * mean[incumbent]:.6g}"),
            )
            + f" for {run.names[incumbent]!r}"
            for k in forecast.slowest(least, most)
        ]
        return forecast.Forecast(close, least, most, states, "")
