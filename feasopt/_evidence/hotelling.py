"""Hotelling's test of a mean in d dimensions, for one look at the data or for any number.

Claim. For independent normal replications, the true mean is ever outside the ellipsoid of
Mahalanobis radius c(n) about the sample mean with chance at most β. So ``mean + margin`` bounds it
in every direction at once, even one that was chosen from the data.

Proof. The distance to the true mean is Hotelling's T. For one look c is its quantile, and for many
it is the boundary of ``mixture``. A singular covariance changes nothing, since padding the data
with independent noise can only raise T.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy

from feasopt._evidence import mixture
from feasopt._evidence.student import standard_errors
from feasopt._evidence.summary import Summary
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class Hotelling:
    """The test at error level ``beta``; if ``sequential``, at all sample sizes together."""

    beta: float
    d: int
    sequential: bool = True

    def boundary(self, n: Array) -> Array:
        """Return c(n), the ellipsoid's radius. It is infinite until n is above d."""
        if self.sequential:
            return _sequential_boundary(self.beta, self.d)(n)
        share = scipy.special.betaincinv(np.maximum(n - self.d, 1) / 2, self.d / 2, self.beta)
        quantile = np.sqrt((n - 1) * (1 / share - 1))
        return np.where(n > self.d, np.maximum(quantile, mixture.LEAST), np.inf)

    def margin(self, summary: Summary) -> Array:
        return standard_errors(self.boundary(summary.n), summary)


def log_ratio(t: Array, n: Array, d: int) -> Array:
    """Return the log of the mixture likelihood ratio of T = t."""
    return mixture.log_average(mixture.log_ratios(t, n, d))


@lru_cache(maxsize=64)
def _sequential_boundary(beta: float, d: int) -> mixture.Boundary:
    return mixture.Boundary(partial(log_ratio, d=d), d, beta)
