"""Student's one-sided test of a mean, for one look at the data or for any number.

Claim. For independent normal replications, the true mean is ever above ``mean + margin`` with
chance at most β.

Proof. That event is the t statistic about the true mean reaching c(n). For one look, c is the t
quantile. For many, take the martingale of ``mixture`` in one dimension, with positive scalings
and a half-normal prior. Its L gains the factor 2·Fₙ(T·√(n(a - 1) / (a(n - 1) + T²))), where Fₙ
is Student's distribution function, and still rises with T.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy

from feasopt._evidence import mixture
from feasopt._evidence.summary import Summary
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class Student:
    """The test at error level ``beta``; if ``sequential``, at all sample sizes together.

    A ``sharp`` test expects larger effects, as differences on common streams have.
    """

    beta: float
    sequential: bool = True
    sharp: bool = False

    def boundary(self, n: Array) -> Array:
        """Return c(n), the margin in standard errors."""
        if self.sequential:
            return _sequential_boundary(self.beta, self.sharp)(n)
        quantile = -scipy.special.stdtrit(np.maximum(n - 1, 1), self.beta)
        return np.where(n > 1, np.maximum(quantile, mixture.LEAST), np.inf)

    def margin(self, summary: Summary) -> Array:
        return standard_errors(self.boundary(summary.n), summary)


def standard_errors(c: Array, summary: Summary) -> Array:
    """Return c standard errors. Too few replications for any c prove nothing, even if equal."""
    if np.isfinite(c).all():
        return c * summary.stderr
    return np.where(np.isfinite(c), np.nan_to_num(c, posinf=0.0) * summary.stderr, np.inf)


def log_ratio(t: Array, n: Array, weights: Array = mixture.WEIGHTS) -> Array:
    """Return the log of the one-sided mixture likelihood ratio of T = t."""
    both_sides = mixture.log_ratios(t, n, 1)
    t, n = np.asarray(t, float)[..., None], np.asarray(n, float)[..., None]
    a = 1 + n * mixture.EFFECTS
    one_side = 2 * scipy.special.stdtr(n, t * np.sqrt(n * (a - 1) / (a * (n - 1) + t**2)))
    return mixture.log_average(both_sides + np.log(one_side), weights)


@lru_cache(maxsize=128)
def _sequential_boundary(beta: float, sharp: bool) -> mixture.Boundary:
    weights = mixture.SHARP_WEIGHTS if sharp else mixture.WEIGHTS
    return mixture.Boundary(partial(log_ratio, weights=weights), 1, beta)
