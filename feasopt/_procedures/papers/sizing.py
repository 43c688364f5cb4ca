"""How many more replications a two-stage procedure asks for (Linear §4 and §5).

``ratio`` is the share of the needed size that the rule's shape has reached, and ``room`` is the
most that may be asked. K is the posterior's weight along an axis, and Δ the further replications.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feasopt._procedures.papers.posterior import Posterior
from feasopt.rules._rule import Rule
from feasopt_solvers.program import Array


def closed_form(rule: Rule, posterior: Posterior, beta: float, ratio: Array, room: Array) -> Array:
    """Eq. (25), Heuristic 2: shrink every side of the rectangle by the ratio."""
    return _whole(_shrink_each(posterior.weight, ratio).max(axis=1), room)


def fixed_mean(rule: Rule, posterior: Posterior, beta: float, ratio: Array, room: Array) -> Array:
    """Eqs. (21)–(24) and (26): the least Δ at which the rule decides, with variance 1/(K + Δ)."""
    each = _shrink_each(posterior.weight, ratio)
    bracket = _whole(each.min(axis=1), room), _whole(each.max(axis=1), room)
    return _least(rule, posterior, beta, lambda K, more: 1 / (K + more), *bracket)


def bayes(rule: Rule, posterior: Posterior, beta: float, ratio: Array, room: Array) -> Array:
    """Eqs. (18) and (20): the same, with the variance of Eq. (17)."""

    def variance(K: Array, more: Array) -> Array:
        return (K**2 + more * (2 * K + 1)) / (K * (K + more) ** 2)

    K = posterior.weight
    each = _larger_root(ratio[:, None] ** 2, K, K**2, 2 * K + 1)
    enough = each.max(axis=1) if rule.body.curved else _quadratic_bound(rule, posterior, beta)
    high = _whole(np.minimum(enough, each.max(axis=1)), room)
    low = np.minimum(_whole(each.min(axis=1), room), high)
    return _least(rule, posterior, beta, variance, low, high)


def _quadratic_bound(rule: Rule, posterior: Posterior, beta: float) -> Array:
    """Eq. (19): a Δ that is enough for one violated row, or inside Γ for every row."""
    cuts, K = rule.body.tangents(posterior.unit), posterior.weight
    inside = cuts.c.max(axis=1, keepdims=True) <= 0
    z = np.where(inside, *(side.needed(rule.body, beta) for side in (rule.inside, rule.outside)))
    constant, slope = (np.einsum("rkm,rm->rk", cuts.G**2, part) for part in (K, 2 + 1 / K))
    roots = _larger_root((cuts.c / z) ** 2, K.min(axis=1, keepdims=True), constant, slope)
    return np.where(
        inside[:, 0], roots.max(axis=1), np.where(cuts.c > 0, roots, np.inf).min(axis=1)
    )


def _larger_root(a: Array, K: Array, constant: Array, slope: Array) -> Array:
    """Solve ``a (K + Δ)² = constant + slope·Δ`` for Δ."""
    with np.errstate(all="ignore"):
        root = np.sqrt(np.maximum(slope**2 + 4 * a * (constant - slope * K), 0.0))
        return np.where(slope > 0, (slope + root) / (2 * a) - K, 0.0)


def _shrink_each(K: Array, ratio: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return K * (ratio[:, None] ** -2.0 - 1)


def _whole(more: Array, room: Array) -> Array:
    return np.clip(np.ceil(more), 1, room).astype(np.int64)


def _least(
    rule: Rule,
    posterior: Posterior,
    beta: float,
    variance: Callable[[Array, Array], Array],
    low: Array,
    high: Array,
) -> Array:
    """Bisect on whole numbers. Under a flat prior a heuristic's bracket is already closed."""
    low = np.ones_like(low) if rule.exact else low
    while len(open_ := np.flatnonzero(low < high)):
        middle, part = (low[open_] + high[open_]) // 2, posterior[open_]
        frame = part.unit.scaled(np.sqrt(variance(part.weight, middle[:, None])))
        enough = rule.decides(frame, beta)
        high[open_[enough]], low[open_[~enough]] = middle[enough], middle[~enough] + 1
    return high
