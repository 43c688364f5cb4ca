"""The Finite Budget Algorithm of the Nonlinear paper, §3.3."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from feasopt._inputs import checks
from feasopt._procedures.papers.spread import Spread
from feasopt._procedures.protocol import Run, Steps, percent
from feasopt._regions.frame import Frame
from feasopt._regions.region import body_of
from feasopt.rules._heuristics import INNER_RECTANGLE, OUTER_RECTANGLE, output_level
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class FiniteBudget:
    """Shrink each system's confidence rectangle until it is all inside or all outside.

    A heuristic for any convex region. The system that needs the fewest further replications
    goes first, until the budget cannot pay for the next.

    Parameters
    ----------
    n0
        The first stage. By default 30% of each system's share of the budget, within 5 to 100.
    sigma
        Known standard deviations: a number, (m,) or (r, m). None estimates them, and Student's
        quantile then replaces the normal one.
    cov
        A known covariance, (m, m) or (r, m, m), or ``"estimated"``: rectangles then lie along
        its eigenvectors. Without it they lie along the outputs, which is valid under any
        correlation (Šidák's inequality).
    spend_leftover
        Give what the paper leaves unspent to the system that is nearest a decision.
    """

    n0: int | None = None
    sigma: Any = None
    cov: Any = None
    spend_leftover: bool = False

    def __post_init__(self) -> None:
        if self.n0 is not None:
            checks.whole("n0", self.n0, 1)

    def steps(self, run: Run) -> Steps:
        run.solver.insist_on_region(body_of(run.region))
        spread = Spread(run, self.sigma, self.cov, default="diagonal")
        n0 = int(self.n0 or _default_first_stage(run))
        spread.check_first_stage(n0)
        wanted, sampled = np.zeros(len(run.n), dtype=np.int64), run.systems
        yield run.first_stage(n0)  # Step 0
        while True:
            wanted[sampled] = _classify(run, spread, sampled)  # Step 1
            if not len(live := run.live):
                return
            sampled = _cheapest(live, wanted[live], run.remaining)  # Step 2
            if wanted[sampled[0]] > run.remaining and not self.spend_leftover:
                return  # Step 3: the rest keep only a best guess
            yield sampled, wanted[sampled]

    def guarantee(self, run: Run) -> str:
        return (
            f"A heuristic: each verdict rests on a {percent(run.confidence)} confidence rectangle "
            "for that system, but the data were looked at repeatedly, so the level is nominal "
            "and no error rate is guaranteed."
        )


def _default_first_stage(run: Run) -> int:
    share = 67 if run.budget is None else run.budget // len(run.n)
    return max(2, min(share, run.max_per_system, int(np.clip(0.3 * share, 5, 100))))


def _classify(run: Run, spread: Spread, systems: Array) -> Array:
    """Decide what can be, and return the others' further replications by Eq. (8)."""
    body, n = body_of(run.region), run.n[systems]
    frame = Frame(run.mean(systems), spread.axes(systems))
    tail = output_level(1 - run.confidence, body.dim) / 2
    z = -(scipy.special.stdtrit(n - 1, tail) if spread.known is None else scipy.special.ndtri(tail))
    inside, t = body.contains(frame.center), np.empty(len(systems))
    for side, where in ((INNER_RECTANGLE, inside), (OUTER_RECTANGLE, ~inside)):
        if where.any():
            t[where] = side.size_up_to((z / np.sqrt(n))[where], body, frame[where], run.solver)
    with np.errstate(divide="ignore", over="ignore"):
        more = np.ceil((z / t) ** 2 - n)
    run.decide(systems[more <= 0], inside[more <= 0])
    return np.clip(more, 1, run.max_per_system - n).astype(np.int64)


def _cheapest(live: Array, wanted: Array, remaining: float) -> Array:
    """Return the cheapest system, with any others that the budget is all but sure to reach.

    The order matters only for who goes without at the end. While a group asks for no more than a
    sixteenth of what is left, taking it at once takes far fewer steps. It departs from the paper's
    result only if the cheaper systems then ask, bit by bit, for all the rest.
    """
    order = np.argsort(wanted, kind="stable")
    affordable = wanted[order] * np.arange(1, len(live) + 1) <= remaining / 16
    return live[order[: max(1, affordable.sum())]]
