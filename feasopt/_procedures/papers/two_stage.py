"""The two-stage procedures of the Linear paper, §6."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._procedures.papers import sizing as sizings
from feasopt._procedures.papers.posterior import Prior
from feasopt._procedures.papers.spread import Spread
from feasopt._procedures.protocol import Run, Steps, percent
from feasopt._regions.region import body_of
from feasopt.rules._rule import RULES, Rule
from feasopt_solvers.errors import InputError

_RECTANGLES = ("rectangles", "rectangles-inside")
# Each way of sizing a stage, and the rules that it goes with.
_SIZINGS = {
    "bayes": (sizings.bayes, ("hyperplanes", "best-hyperplane", "exact")),
    "fixed-mean": (sizings.fixed_mean, tuple(RULES)),
    "closed-form": (sizings.closed_form, _RECTANGLES),
}


@dataclass(frozen=True)
class TwoStage:
    """Classify by a normal posterior, and size a further stage for the systems that are left.

    Parameters
    ----------
    rule
        How a posterior becomes a verdict: see ``feasopt.rules.confidence``.
    sizing
        ``"fixed-mean"``: the least n at which the rule would decide if the mean stayed put (§5).
        ``"bayes"``: the same with Eq. (17)'s allowance for the mean's moving (§4); not for
        rectangles. ``"closed-form"``: Eq. (25), for rectangles only. All three are heuristics.
    n0
        The first stage.
    prior_mean, prior_sigma
        An independent normal prior: numbers, (m,) or (r, m). Without them it is flat.
    sigma, cov
        Known standard deviations, or a known covariance. Without either, the covariance is
        estimated afresh at each stage; rectangle rules use only its diagonal. ``cov="diagonal"``
        or ``"estimated"`` settles that either way.
    stages
        The most stages, counting the first.
    prior_cov
        In place of ``prior_sigma``, the covariance of a correlated prior: (m, m) or (r, m, m).
    """

    rule: str = "best-hyperplane"
    sizing: str = "fixed-mean"
    n0: int = 20
    prior_mean: Any = None
    prior_sigma: Any = None
    sigma: Any = None
    cov: Any = None
    stages: int = 2
    prior_cov: Any = None

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 1)
        checks.whole("stages", self.stages, 1)
        checks.choice("rule", self.rule, RULES)
        if self.rule not in _SIZINGS[checks.choice("sizing", self.sizing, _SIZINGS)][1]:
            fitting = [name for name, (_, rules) in _SIZINGS.items() if self.rule in rules]
            raise InputError(
                f"sizing={self.sizing!r} does not go with rule={self.rule!r}. Use sizing "
                f"{' or '.join(map(repr, fitting))}, or a rule among {_SIZINGS[self.sizing][1]}."
            )
        spreads = (self.prior_sigma is not None) + (self.prior_cov is not None)
        if spreads != (self.prior_mean is not None):
            raise InputError(
                "Give both prior_mean and prior_sigma (or prior_cov in its place), or neither for "
                "a flat prior."
            )

    def steps(self, run: Run) -> Steps:
        run.solver.insist_on_region(body_of(run.region))
        rule, beta = Rule(self.rule, body_of(run.region), run.solver), 1 - run.confidence
        default = "diagonal" if self.rule in _RECTANGLES else "estimated"
        spread = Spread(run, self.sigma, self.cov, default=default)
        spread.check_first_stage(self.n0)
        prior, live = Prior(run, self.prior_mean, self.prior_sigma, self.prior_cov), run.systems
        yield run.first_stage(int(self.n0))  # Step 0
        for stage in range(1, int(self.stages) + 1):
            posterior = prior.updated(live, spread.axes(live))
            frame = posterior.frame()
            inside, ratio = rule.body.contains(frame.center), rule.ratio(frame, beta)
            sure = rule.decides(frame, beta, ratio)  # Steps 1 and 4
            run.decide(live[sure], inside[sure])
            run.lean(live, inside)
            rest = ~sure & (run.n[live] < run.max_per_system)  # Step 2
            if stage == self.stages or not rest.any():
                return
            live = live[rest]
            room = run.max_per_system - run.n[live]
            more = _SIZINGS[self.sizing][0](rule, posterior[rest], beta, ratio[rest], room)
            cheapest_first = np.argsort(more, kind="stable")
            yield live[cheapest_first], more[cheapest_first]  # Step 3

    def guarantee(self, run: Run) -> str:
        known = self.sigma is not None or not isinstance(self.cov, str | None)
        return (
            f"Each verdict has posterior probability at least {percent(run.confidence)}, under "
            f"{'a flat' if self.prior_mean is None else 'the given'} prior and normal outputs "
            f"with {'the given variances' if known else 'estimated variances taken as known'}; "
            "that is not a frequentist error rate, and the sizing is a heuristic."
        )
