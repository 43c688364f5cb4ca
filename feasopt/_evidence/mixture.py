"""The likelihood ratio behind Student's and Hotelling's tests, and the boundaries that it gives.

Centre n normal replications at their true mean, and let T be their t or Hotelling statistic, in
d dimensions. Against that null set an alternative whose mean is drawn from N(0, gΣ). There √n·x̄
has covariance aΣ with a = 1 + ng, so T²/a has the distribution that T² has under the null. With
u = T²/(n - 1), the ratio of the two densities is

    L = a^(-d/2) · [(1 + u) / (1 + u/a)]^(n/2).

L is the likelihood ratio of the data up to a linear map of the outputs, so it is a martingale of
mean one, and so is its average over g. By Ville's inequality that average ever reaches 1/β with
chance at most β. It rises with T, so that is the chance that T ever reaches a boundary c(n).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feasopt_solvers.program import Array

# The prior variances g, and their weights. Any would be valid. These favour effects of 0.03 to 1
# standard deviations, and the first lets five replications settle a clear case.
EFFECTS = np.array([300.0, 1.5, 0.2, 0.02, 1e-3, 3e-5])
WEIGHTS = np.array([0.02, 0.13, 0.45, 0.27, 0.11, 0.02])
# Common streams take most of the noise out of a difference, so its effect is often near one.
SHARP_WEIGHTS = np.array([0.03, 0.52, 0.27, 0.11, 0.06, 0.01])
# Counts 1.5% apart. A procedure that looks only at these has few boundaries to solve.
COUNTS = np.unique(np.ceil(1.015 ** np.arange(2_880)).astype(np.int64))
# Boundaries are remembered below this count, which is above the default cap on a system.
REMEMBERED = 2**17
# A boundary is sought in this range. It is positive even at a confidence below one half.
LEAST, _MOST = 1e-3, 1e9
_BISECTIONS = 34  # brings that range to nine digits


def log_ratios(t: Array, n: Array, d: int) -> Array:
    """Return log L for each prior variance, on a new last axis."""
    t, n = np.asarray(t, float)[..., None], np.asarray(n, float)[..., None]
    a, u = 1 + n * EFFECTS, t**2 / (n - 1)
    return -d / 2 * np.log(a) + n / 2 * (np.log1p(u) - np.log1p(u / a))


def log_average(logs: Array, weights: Array = WEIGHTS) -> Array:
    """Return the log of a weighted average over the last axis, given the logs."""
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]) @ weights)


class Boundary:
    """c(n), where ``log_ratio(c, n)`` reaches log(1/β); infinite while no statistic could."""

    def __init__(self, log_ratio: Callable[[Array, Array], Array], d: int, beta: float) -> None:
        self._log_ratio, self._d, self._target = log_ratio, d, -np.log(beta)
        self._known = np.full(REMEMBERED + 1, np.nan)

    def __call__(self, n: Array) -> Array:
        c = self._known.take(n, mode="clip")
        if (missing := np.isnan(c)).any():
            # Solving many counts costs no more than solving one, so the next few come along.
            ahead = COUNTS[: np.searchsorted(COUNTS, min(8 * n.max(), REMEMBERED))]
            counts = np.union1d(n[missing], ahead[np.isnan(self._known[ahead])])
            solved = self._solve(counts)
            self._known[counts[counts < REMEMBERED]] = solved[counts < REMEMBERED]
            c[missing] = solved[np.searchsorted(counts, n[missing])]
        return c

    def _solve(self, n: Array) -> Array:
        def crosses(t: Array) -> Array:
            return self._log_ratio(t, np.maximum(n, 2)) >= self._target

        low, high = np.full(len(n), LEAST), np.full(len(n), _MOST)
        possible = (n > self._d) & crosses(high)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            above = crosses(middle)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(possible, high, np.inf)
