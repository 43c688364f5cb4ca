"""The subgradient Newton method for a zero of a convex function (Nonlinear §2.3)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

Functions = Callable[[Array, Array], Array]
_PARABOLAS = 5
# A parabola that is nearly a line may put its zero anywhere. Beyond this it is not believed.
_FARTHEST = 1e9


def bracket_zeros(
    h: Functions,
    inside: Array,
    outside: Array,
    slope: Functions | None = None,
    accuracy: float = 1e-12,
) -> tuple[Array, Array]:
    """Narrow many brackets with ``h(inside) ≤ 0 < h(outside)``; ``h(t, which)`` evaluates some.

    Newton's step from outside never passes the zero, and the chord never falls short of it, so
    both ends close in. Halving takes over wherever those are slow or h is infinite.
    """
    ends = np.array([inside, outside], dtype=float)
    live = np.arange(ends.shape[1])
    values = np.array([h(ends[0], live), h(ends[1], live)])

    def visit(t: Array) -> None:
        between = (t - ends[0, live]) * (ends[1, live] - t) > 0
        which, value = live[between], h(t[between], live[between])
        side = (value > 0).astype(int)
        ends[side, which], values[side, which] = t[between], value

    with np.errstate(all="ignore"):
        for _ in range(200):
            width = np.abs(ends[1] - ends[0])
            live = np.flatnonzero(width > accuracy * np.abs(ends).max(axis=0))
            if not len(live):
                break
            (a, b), at_b = ends[:, live], values[1, live]
            if slope is None:
                near = b + (a - b) * 1e-3
                visit(b - at_b * (b - near) / (at_b - h(near, live)))
            else:
                visit(b - at_b / slope(b, live))
            (a, b), (at_a, at_b) = ends[:, live], values[:, live]
            # A hair's offset lets an end that has landed on the zero draw the other to it.
            hair = np.minimum(
                0.4 * accuracy * np.abs(ends[:, live]).max(axis=0) / np.abs(b - a), 0.5
            )
            visit(a + (b - a) * np.clip(at_a / (at_a - at_b), hair, 1 - hair))
            a, b = ends[:, live]
            visit(np.where(np.abs(b - a) > width[live] / 2, (a + b) / 2, np.nan))
    return ends[0], ends[1]


def parabolic_steps(h: Functions, low: Array, high: Array, accuracy: float) -> None:
    """Tighten brackets on t > 0, in place, by Muller's method. A smooth h takes a step or two.

    Each step tries both sides of the zero of a parabola through the last three points.
    """
    live = np.flatnonzero(np.isfinite(low))
    t = np.outer([0.0, 1.0, 2.0], np.ones(len(live)))

    def visit(points: Array) -> Array:
        values = h(points.ravel(), np.tile(live, len(points))).reshape(points.shape)
        high[live] = np.minimum(high[live], points.min(axis=0, where=values > 0, initial=np.inf))
        inside = (values <= 0) & (points < high[live])
        low[live] = np.maximum(low[live], points.max(axis=0, where=inside, initial=0.0))
        return values

    values = visit(t)
    with np.errstate(all="ignore"):
        for _ in range(_PARABOLAS):
            slopes = np.diff(values, axis=0) / np.diff(t, axis=0)
            bend = np.maximum((slopes[1] - slopes[0]) / (t[2] - t[0]), 0.0)
            slope = slopes[1] + bend * (t[2] - t[1])
            zero = t[2] - 2 * values[2] / (slope + np.sqrt(slope**2 - 4 * bend * values[2]))
            hopeful = (low[live] <= zero) & (zero < np.minimum(high[live], _FARTHEST))
            hopeful &= ~(high[live] - low[live] <= accuracy * low[live])
            if not len(live := live[hopeful]):
                return
            sides = zero[hopeful] * (1 + accuracy * np.array([[-0.4], [0.4]]))
            t = np.vstack([t[1:, hopeful], sides[0]])
            values = np.vstack([values[1:, hopeful], visit(sides)[0]])


def convex_zero(
    h: Callable[[float], float],
    a: float,
    b: float,
    slope: Callable[[float], float] | None = None,
) -> float:
    """Find the zero of a convex function that is positive at just one of ``a`` and ``b``.

    This is Problem 3 of the Nonlinear paper. ``slope`` gives a subgradient; without it a
    difference is used. The point returned has ``h ≤ 0``.

    Examples
    --------
    >>> round(convex_zero(lambda t: max(t**2 - 2, t - 5), 0, 10), 9)
    1.414213562
    """
    if (h(a) > 0) == (h(b) > 0):
        raise InputError(f"h must be positive at exactly one of {a} and {b}. Widen the interval.")

    def each(function: Callable[[float], float]) -> Functions:
        return lambda t, _: np.array([function(float(entry)) for entry in t], dtype=float)

    inside, outside = np.array([[b], [a]] if h(a) > 0 else [[a], [b]])
    return float(bracket_zeros(each(h), inside, outside, slope and each(slope))[0][0])
