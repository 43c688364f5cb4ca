"""Geometric subproblems on which to compare solvers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from feasopt._regions.curved import Ball, Convex, Ellipsoid
from feasopt._regions.importers.from_cvxpy import from_cvxpy
from feasopt._regions.region import Box, Polyhedron, Region
from feasopt_solvers.program import Array

# A name, a region, a point inside it, a direction that leaves it, and the standard deviations.
_Shape = tuple[str, Region, Array, Array, Array]
# A hair, as a share of the way from the inner point to the boundary.
_HAIR = 1e-6


def geometry(*, inside: bool = False) -> dict[str, tuple[Region, Array, Array]]:
    """Named ``(region, center, sigma)`` instances for ``compare_solvers``, easy to hard.

    They have 2 to 50 outputs. Some have degenerate vertices, are thin or badly scaled, or have
    further variables and other cones. Those called "a hair" are a millionth from the boundary. The
    centres are outside, or with ``inside=True``, inside, as the inscribed oracles need.

    Examples
    --------
    >>> region, center, sigma = geometry()["box, m=2"]
    >>> region.contains(center)
    False
    """
    found = {}
    for name, region, point, way, sigma in _shapes(np.random.default_rng(0)):
        edge, sign = _to_the_boundary(region, point, way) * way, -1 if inside else 1
        found[name] = (region, point + (1 + sign * 0.5) * edge, sigma)
        if name.endswith(("m=5", "m=4")):
            found[f"{name}, a hair"] = (region, point + (1 + sign * _HAIR) * edge, sigma)
    return found


def _to_the_boundary(region: Region, point: Array, way: Array) -> float:
    low, high = 0.0, 1.0
    while region.contains(point + high * way):
        low, high = high, 2 * high
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if region.contains(point + middle * way) else (low, middle)
    return high


def _shapes(rng: np.random.Generator) -> Iterator[_Shape]:
    def shape(
        name: str, region: Region, units: Any = 1.0, point: Any = 0.0, way: Any = None
    ) -> _Shape:
        m, ones = region.dim, np.ones(region.dim)
        way = rng.uniform(0.5, 1.5, m) if way is None else way
        return f"{name}, m={m}", region, point * ones, way * units, rng.uniform(0.3, 1.5, m) * units

    def polytope(m: int, units: Any = 1.0) -> Region:
        rows = np.vstack([rng.normal(size=(4 * m, m)), np.ones(m)])
        return Polyhedron(rows / units, np.linalg.norm(rows, axis=1))

    def ellipsoid(m: int, ratio: float, units: Any = 1.0) -> Region:
        axes = np.linalg.qr(rng.normal(size=(m, m)))[0] * np.geomspace(1 / ratio, 1, m)
        return Ellipsoid(np.zeros(m), (axes @ axes.T) * np.outer(units, units))

    for m in (2, 10):
        yield shape("box", Box(upper=np.ones(m)))
        yield shape("ball", Ball(np.zeros(m), 1))
    for m in (2, 5, 20, 50):
        yield shape("polytope", polytope(m))
        yield shape("ellipsoid", ellipsoid(m, 4))
    yield shape("ellipsoid and polytope", ellipsoid(5, 2) & polytope(5))
    for m in (3, 10):  # Many more faces meet at the apex than are needed to fix it.
        sides = rng.normal(size=(6 * m, m - 1))
        rows = np.column_stack([sides / np.linalg.norm(sides, axis=1)[:, None], np.ones(6 * m)])
        yield shape("degenerate vertex", Polyhedron(rows, np.ones(6 * m)), way=np.eye(m)[-1])
    wedge = Polyhedron(np.array([[1e-4, 1, 0], [1e-4, -1, 0], [0, 0, 1]]), [1e-4, 1e-4, 1])
    yield shape("thin wedge", wedge, way=np.array([1.0, 0, 0]))
    yield shape("thin ellipsoid", ellipsoid(6, 1e4))
    units = np.logspace(-8, 8, 6)
    yield shape("badly scaled polytope", polytope(6, units), units)
    yield shape("badly scaled ellipsoid", ellipsoid(6, 4, units), units)
    yield shape("ball far from zero", Ball(np.full(3, 1e6), 1), point=1e6)
    yield shape("smooth callable", Convex(_smooth, 4))
    yield shape("kinked callable", Convex(_kinked, 3))
    for name, region, point in _models(rng):
        yield shape(name, region, point=point)


def _smooth(x: Array) -> float:
    return float(np.cosh(x).sum() - 2 * len(x))


def _kinked(x: Array) -> float:
    return float(np.abs(x).max() + np.linalg.norm(x) - 1)


def _models(rng: np.random.Generator) -> Iterator[tuple[str, Region, Any]]:
    import cvxpy as cp

    x = cp.Variable(3)
    yield "1-norm ball", from_cvxpy(x, [cp.norm1(x) <= 3]), 0.0
    for m in (4, 10):  # Each plant makes its own product and the next.
        demand, own, next_ = cp.Variable(m), *(cp.Variable(m, nonneg=True) for _ in range(2))
        made = own + next_[np.arange(m) - 1]
        yield "chain of plants", from_cvxpy(demand, [demand <= made, own + next_ <= 1]), 0.0
    points, weights = rng.normal(size=(3, 20)), cp.Variable(20, nonneg=True)
    hull = [x == points @ weights, cp.sum(weights) == 1]
    yield "convex hull", from_cvxpy(x, hull), points.mean(axis=1)
    y = cp.Variable(3)
    yield "cube plus ball", from_cvxpy(x, [cp.norm(x - y) <= 1, cp.abs(y) <= 1]), 0.0
    correlations = cp.bmat([[1, x[0], x[1]], [x[0], 1, x[2]], [x[1], x[2], 1]])
    yield "correlation matrices", from_cvxpy(x, [correlations >> 0]), 0.0
    rates = [x <= cp.log1p(y), y >= 0, cp.sum(y) <= 3]
    yield "shared power", from_cvxpy(x, rates), 0.0
