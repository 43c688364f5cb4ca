"""The probability of the region itself, under a normal distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
import scipy

from feasopt._regions.body import Body
from feasopt._regions.constraints import Quadric
from feasopt._regions.frame import Frame
from feasopt.oracles import _containment, _convex
from feasopt.oracles._solver import Solver
from feasopt_solvers.program import Array

_SCRAMBLES = 8
_MOST_POINTS = {True: 2**17, False: 2**13}  # for each scramble, by whether Γ is algebraic
_STANDARD_ERRORS = 3.5


@dataclass(frozen=True, eq=False)
class Probability:
    """The probability that the mean is in the region.

    Attributes
    ----------
    value
        The estimate.
    error
        About 3.5 standard errors of it (99%); 0 for a closed form.
    method
        How it was found.
    """

    value: Any
    error: Any
    method: Any


def inside_probability(
    body: Body, frame: Frame, solver: Solver, tolerance: float, target: Array | None = None
) -> Probability:
    """Integrate until the error is within ``tolerance``, or the side of ``target`` is clear."""
    value, error = np.zeros((2, len(frame)))
    method = np.full(len(frame), "closed form", dtype=object)
    if body.axis_aligned and frame.diagonal:
        return Probability(_box(body, frame), error, method)
    for i in range(len(frame)):
        one = frame[i : i + 1]
        if (known := _closed_form(body, one)) is not None:
            value[i] = known
        elif (found := _independent_rows(body, one, tolerance)) is not None:
            value[i], error[i], method[i] = found, tolerance, "multivariate normal"
        else:
            goal = np.nan if target is None else target[i]
            value[i], error[i] = _sampled(body, one, solver, tolerance, goal)
            method[i] = "quasi-Monte Carlo"
    return Probability(value, error, method)


def _between(low: Array, high: Array) -> Array:
    """Return Φ(high) - Φ(low), from the tail in which it does not cancel."""
    sign = np.where(low > 0, -1.0, 1.0)
    return np.maximum(sign * (scipy.special.ndtr(sign * high) - scipy.special.ndtr(sign * low)), 0)


def _chord(slope: Array, value: Array) -> tuple[Array, Array]:
    """Return the interval of t where ``value + slope·t ≤ 0`` all along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        limit = np.where(slope == 0, np.where(value > 0, -np.inf, np.inf), -value / slope)
    low = np.where(slope < 0, limit, -np.inf).max(axis=-1, initial=-np.inf)
    return low, np.where(slope >= 0, limit, np.inf).min(axis=-1, initial=np.inf)


def _box(body: Body, frame: Frame) -> Array:
    values, total = body.values(frame.center), np.ones(len(frame))
    for j, rows in enumerate(body.uses.T):
        total *= _between(*_chord(body.rows.A[rows, j] * frame.axes[:, j, None], values[:, rows]))
    return total


def _closed_form(body: Body, frame: Frame) -> float | None:
    """A point, a half-space, or a ball under a spherical distribution."""
    if not frame.axes.any():
        return float(body.contains(frame.center)[0])
    if len(body.labels) > 1 or not body.algebraic:
        return None
    if not body.curved:
        cuts = body.tangents(frame)
        return float(_between(*_chord(cuts.norms, cuts.c))[0])
    H, g, c = (part[0] for part in cast(Quadric, body.blocks[0]).expand(frame))
    h = np.trace(H) / len(H)
    if h > 0 and np.abs(H / h - np.eye(len(H))).max() < 1e-12 and g @ g / h**2 < 1e8:
        return float(scipy.special.chndtr(g @ g / h**2 - 2 * c / h, len(H), g @ g / h**2))
    return None


def _independent_rows(body: Body, frame: Frame, tolerance: float) -> float | None:
    """SciPy's integral, for rows that limit linearly independent directions from either side."""
    if body.curved:
        return None
    cuts = body.tangents(frame)
    if not cuts.norms.all():
        return None
    G, c = cuts.G[0] / cuts.norms.T, cuts.c[0] / cuts.norms[0]
    cosines = G @ G.T
    parallel = np.abs(cosines) > 1 - 1e-14
    first = np.unique(parallel.argmax(axis=1))
    correlation = cosines[np.ix_(first, first)]
    if np.linalg.eigvalsh(correlation)[0] < 1e-8:
        return None
    low, high = _chord((np.sign(cosines) * parallel)[first], np.where(parallel[first], c, 0.0))
    if (low >= high).any():  # a singular distribution can miss the region altogether
        return 0.0
    return float(
        scipy.stats.multivariate_normal.cdf(
            high, cov=correlation, lower_limit=low, abseps=tolerance, releps=0, rng=0
        )
    )


def _sampled(
    body: Body, frame: Frame, solver: Solver, tolerance: float, target: float
) -> tuple[float, float]:
    """Randomised quasi-Monte Carlo, with the direction of the nearest boundary done exactly."""
    m, inside = body.dim, bool(body.contains(frame.center)[0])
    if inside:
        nearest = _containment.inscribed(
            body, frame, solver, _containment.ELLIPSOID, thorough=False
        )
        least, most = float(scipy.special.chdtr(m, nearest.lower[0] ** 2)), 1.0
    else:
        nearest = _convex.hyperplane(body, frame, solver)
        least, most = 0.0, float(scipy.special.ndtr(-nearest.lower[0]))
    if most - least < 1e-12:
        return (most if inside else least), most - least
    sigma = np.where(frame.sigma[0] > 0, frame.sigma[0], 1.0)
    way = np.nan_to_num(nearest.point[0] - frame.center[0]) / sigma
    direction = np.linalg.lstsq(frame.matrix[0] / sigma[:, None], way)[0]
    turned = frame.matrix[0] @ np.linalg.qr(np.column_stack([direction, np.eye(m)]))[0]
    integrand = (_lines if body.algebraic else _points)(body, frame.center, turned)

    sums, done, count = np.zeros(_SCRAMBLES), 0, 256
    while True:
        sums += [integrand(_normals(m, count, k)[done:]).sum() for k in range(_SCRAMBLES)]
        value = sums.mean() / count
        error = _STANDARD_ERRORS * sums.std(ddof=1) / count / np.sqrt(_SCRAMBLES)
        # A far face that no point has met yet shows in none of the scrambles.
        error = min(error + 1 / (_SCRAMBLES * count), most - least)
        clear = error <= tolerance or abs(value - target) > 2 * error
        if clear or count >= _MOST_POINTS[body.algebraic] // max(1, m // 16):
            return float(np.clip(value, least, most)), float(error)
        done, count = count, 2 * count


def _lines(body: Body, center: Array, T: Array) -> Callable[[Array], Array]:
    """Each sample is a line along T's first column, and counts for the mass of its chord in Γ."""
    rows, step = body.rows, T[:, 0]

    def mass(z: Array) -> Array:
        x = center + z[:, :-1] @ T[:, 1:].T
        low, high = _chord(rows.A @ step, rows.values(x))
        for block in cast(list[Quadric], body.curved):
            c, gradient = block.quadratic(x)
            a, b = np.sum((block.F @ step) ** 2), gradient @ step
            if a == 0:
                left, right = _chord(b[:, None], c[:, None])
            else:
                root = np.sqrt(np.maximum(b**2 - 2 * a * c, 0.0))
                big = -(b + np.copysign(root, b))
                small = np.divide(2 * c, big, out=big / a, where=root > 0)
                left, right = np.minimum(big / a, small), np.maximum(big / a, small)
            low, high = np.maximum(low, left), np.minimum(high, right)
        return _between(low, high)

    return mass


def _points(body: Body, center: Array, T: Array) -> Callable[[Array], Array]:
    return lambda z: body.contains(center + z @ T.T)


@lru_cache(maxsize=80)
def _normals(m: int, count: int, scramble: int) -> Array:
    """Return the first points of one fixed scramble of Sobol's sequence, as standard normals."""
    uniform = scipy.stats.qmc.Sobol(m, rng=scramble).random(count)
    return scipy.special.ndtri(uniform + 2.0**-31).astype(np.float32)
