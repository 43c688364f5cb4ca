"""How large a t or Hotelling statistic must be, however often it has been looked at."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from feasopt_solvers.program import Array

# The standardised effect has prior N(0, g), with g drawn from these by these weights.
EFFECTS = np.array([300.0, 1.5, 0.2, 0.02, 1e-3, 3e-5])
WEIGHTS = np.array([0.02, 0.13, 0.45, 0.27, 0.11, 0.02])
# Looks fall on these counts, 1.5% apart, so that each boundary is solved at few of them.
LOOKS = np.unique(np.ceil(1.015 ** np.arange(2_880)).astype(np.int64))
_TABLE = 2**17
_RANKS = np.searchsorted(LOOKS, np.arange(_TABLE), side="right")

Boundary = Callable[[Array], Array]


def log_ratio(t: Array, n: Array, m: int | None) -> Array:
    """Return the log mixture likelihood ratio of T = t in m dimensions; one-sided if m is None."""
    t, n = np.asarray(t, float)[..., None], np.asarray(n, float)[..., None]
    a, u = 1 + n * EFFECTS, t**2 / (n - 1)
    each = -(m or 1) / 2 * np.log(a) + n / 2 * (np.log1p(u) - np.log1p(u / a))
    if m is None:
        each += np.log(2 * scipy.special.stdtr(n, t * np.sqrt(n * (a - 1) / (a * (n - 1) + t**2))))
    top = each.max(axis=-1)
    return top + np.log(np.exp(each - top[..., None]) @ WEIGHTS)


@lru_cache(maxsize=64)
def sequential(beta: float, m: int | None) -> Boundary:
    """Return c(n), where the ratio reaches 1/β. It is infinite while no statistic could."""
    known = np.full(_TABLE + 1, np.nan)

    def solve(n: Array) -> Array:
        low, high, enough = np.full(len(n), 1e-3), np.full(len(n), 1e9), np.maximum(n, 2)
        possible = (n > (m or 1)) & (log_ratio(high, enough, m) >= -np.log(beta))
        for _ in range(34):
            middle = np.sqrt(low * high)
            above = log_ratio(middle, enough, m) >= -np.log(beta)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(possible, high, np.inf)

    def boundary(n: Array) -> Array:
        found = known.take(n, mode="clip")
        if (missing := np.isnan(found)).any():
            ahead = LOOKS[: np.searchsorted(LOOKS, min(8 * n.max(), _TABLE))]
            new = np.union1d(n[missing], ahead[np.isnan(known[ahead])])
            values = solve(new)
            known[new[new < _TABLE]] = values[new < _TABLE]
            found[missing] = values[np.searchsorted(new, n[missing])]
        return found

    return boundary


def next_look(n: Array, wanted: Array) -> Array:
    """Return the last count on the grid up to ``wanted``, but at least the first after n."""
    if wanted.max() < _TABLE:
        return LOOKS[np.maximum(_RANKS[wanted] - 1, _RANKS[n])]
    ranks = np.searchsorted(LOOKS, [wanted, n], side="right")
    return LOOKS[np.maximum(ranks[0] - 1, ranks[1])]


def fixed(beta: float, m: int | None) -> Boundary:
    """Return the t or Hotelling quantile, for data that are looked at once."""

    def boundary(n: Array) -> Array:
        d = m or 1
        freedom = np.maximum(n - d, 1)
        if m is None:
            quantile = -scipy.special.stdtrit(freedom, beta)
        else:
            quantile = np.sqrt(
                (n - 1) * (1 / scipy.special.betaincinv(freedom / 2, d / 2, beta) - 1)
            )
        return np.where(n > d, np.maximum(quantile, 1e-3), np.inf)

    return boundary


def raised(c: Array, skewness: Array, n: Array) -> Array:
    """Raise a boundary on the side where skewness makes the t statistic's tail heavier.

    The Cornish–Fisher term is γ(2c² + 1)/(6√n). A sample that has missed its long tail also
    understates γ, and that is just when the test errs, so the term grows faster than γ̂ does.
    It is an expansion for moderate c and n, so it is capped beyond those.
    """
    gamma, tame = np.maximum(skewness, 0.0), np.minimum(c, 8.0)
    term = gamma * np.minimum(0.5 + 1.5 * gamma, 5.0) * ((2 * tame**2 + 1) / (6 * np.sqrt(n)))
    return c + np.minimum(term, n)
