"""Adaptive allocation by large-deviations rates (the Slides)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feasopt._inputs import checks
from feasopt._procedures.papers.allocation import NO_CLAIM, decide_by_mean
from feasopt._procedures.papers.rates import ESTIMATORS
from feasopt._procedures.protocol import Run, Steps
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# Each round adds this share of what has been spent, and the rates are estimated between rounds.
_GROWTH = 0.05


@dataclass(frozen=True)
class LargeDeviations:
    """Spend a budget so that the chance of any misclassification falls as fast as it can.

    A system's share is inversely proportional to the rate at which its sample mean's chance of
    crossing the boundary decays.

    Parameters
    ----------
    n0
        The first stage.
    rates
        ``"empirical"`` uses the sample's own moment generating function, and keeps every
        replication. ``"online"`` follows it by stochastic approximation, and keeps none. Both
        need a polyhedron. ``"gaussian"`` is half the squared Mahalanobis distance, on any region.
    """

    n0: int = 20
    rates: str = "empirical"

    def __post_init__(self) -> None:
        checks.whole("n0", self.n0, 2)
        checks.choice("rates", self.rates, ESTIMATORS)

    @staticmethod
    def optimal_shares(rates: ArrayLike) -> Array:
        """Return the budget's best shares for known rates: Proposition 2.

        Examples
        --------
        >>> LargeDeviations.optimal_shares([0.1, 0.2, 0.2])
        array([0.5 , 0.25, 0.25])
        """
        rates = checks.numeric("rates", rates, infinite=True)
        if rates.ndim != 1 or not rates.size or (rates < 0).any():
            raise InputError("rates must be a list of numbers, none negative, one for each system.")
        least = rates.min()
        weights = least / rates if 0 < least < np.inf else (rates == least) * 1.0
        return weights / weights.sum()

    def steps(self, run: Run) -> Steps:
        run.solver.insist_on_region(run.region._body)
        run._require_budget(self)
        estimator = ESTIMATORS[self.rates](run)
        rates, sampled = np.zeros(len(run.n)), run.systems
        yield run.first_stage(int(self.n0))
        while run.remaining and len(live := run.live):
            rates[sampled] = estimator.rates(sampled)
            n = run.n[live]
            step = int(min(run.remaining, np.ceil(_GROWTH * n.sum())))
            # A rate is known only to about 1/n: an estimate of zero must not take everything.
            targets = (n.sum() + step) * self.optimal_shares(rates[live] + 0.5 / n)
            # Nor may a lucky run starve a system. This floor grows, but its share vanishes.
            targets = np.maximum(targets, ((n.sum() + step) / len(n)) ** 0.6)
            counts = _apportion(np.clip(targets - n, 1e-9, n), step)
            sampled = live[counts > 0]
            yield sampled, counts[counts > 0]
        decide_by_mean(run)

    def guarantee(self, run: Run) -> str:
        return NO_CLAIM


def _apportion(weights: Array, total: int) -> Array:
    """Split a whole number in proportion, by largest remainders."""
    exact = weights * (min(total, np.ceil(weights.sum())) / weights.sum())
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: round(exact.sum()) - counts.sum()]] += 1
    return counts
