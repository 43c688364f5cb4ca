"""Random regions whose answers are known by construction, without any solver."""

from dataclasses import dataclass

import numpy as np
import pytest

import feasopt as fo

KINDS = [
    "polyhedron",
    "ball",
    "ellipsoid",
    "paraboloid",
    "lens",
    "cap",
    "smooth",
    "kinked",
    "mixed",
]


@dataclass
class Shape:
    """A region, a point of its boundary, and an outward normal there."""

    region: fo.Region
    point: np.ndarray
    normal: np.ndarray
    units: np.ndarray

    def outside(self, rng, distance, order):
        """Return (center, sigma) at exactly this distance, by the optimality conditions."""
        sigma = self.units * rng.uniform(0.3, 1.5, len(self.units))
        w = self.normal * sigma
        direction = w / np.linalg.norm(w) if order == 2 else np.sign(w)
        return self.point + distance * sigma * direction, sigma


def shape(kind, m, rng, spread=0):
    """Make a shape whose outputs' units range over 10^spread."""
    units = np.logspace(-spread / 2, spread / 2, m) if kind != "ball" else np.full(m, 10.0**spread)
    y = rng.normal(size=m)

    def rows(active):
        A = rng.normal(size=(2 * m + 2, m))
        A *= np.sign(A @ toward)[:, None]
        slack = np.where(np.arange(len(A)) < active, 0, rng.uniform(0.5, 2, len(A)))
        return A, A @ y + slack, rng.uniform(0.2, 1, active) @ A[:active]

    def ellipsoid():
        L = np.linalg.qr(rng.normal(size=(m, m)))[0] * rng.uniform(0.5, 3, m)
        n = toward + 0.3 * rng.normal(size=m) / np.sqrt(m)
        center = y - L @ L.T @ n / np.linalg.norm(L.T @ n)
        return fo.Ellipsoid(center * units, L @ L.T * np.outer(units, units)), n

    def called(g):
        level = g(y)
        return fo.Convex(lambda x: g(x / units) - level, m)

    toward = rng.normal(size=m)
    toward /= np.linalg.norm(toward)
    if kind == "polyhedron":
        A, b, normal = rows(max(1, m // 2))
        region = fo.Polyhedron(A / units, b)
    elif kind == "ball":
        region, normal = fo.Ball((y - 2 * toward) * units, 2 * units[0]), toward
    elif kind == "ellipsoid":
        region, normal = ellipsoid()
    elif kind == "paraboloid":
        F, q = rng.normal(size=(max(1, m - 1), m)), rng.normal(size=m)
        Q = F.T @ F
        region = fo.Quadratic(Q / np.outer(units, units), q / units, y @ Q @ y / 2 + q @ y)
        normal = Q @ y + q
    elif kind == "lens":
        (first, a), (second, b) = ellipsoid(), ellipsoid()
        region, normal = first & second, a + b
    elif kind == "cap":
        (curved, n), (A, b, normal) = ellipsoid(), rows(1)
        region, normal = curved & fo.Polyhedron(A / units, b), n + normal
    elif kind == "smooth":
        region, normal = called(lambda z: np.sum(np.cosh(z))), np.sinh(y)
    else:
        # The 1-norm has a kink in each output that is zero here.
        y[: m // 2] = 0
        normal = np.where(y == 0, rng.uniform(-0.8, 0.8, m), np.sign(y))
        if kind == "kinked":
            region = called(lambda z: np.abs(z).sum())
        else:
            region, normal = called(lambda z: np.abs(z).sum() + z @ z), normal + 2 * y
    return Shape(region, y * units, normal / units, units)


def check(found, truth, rel=1e-5):
    """The bounds bracket the truth, to the rounding in its construction, and the value is near."""
    slack = 1e-9 * abs(truth)
    assert found.lower <= truth + slack and truth - slack <= found.upper
    assert found.value == pytest.approx(truth, rel=rel)
