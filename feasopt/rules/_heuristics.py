"""The papers' rules. Each bounds the probability of one side by a shape that fits in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt.models import _scaling
from feasopt.oracles import _containment, _convex
from feasopt.oracles._solver import Solver
from feasopt_solvers.program import Array


@dataclass(frozen=True)
class Side:
    """A rule for means on one side of the boundary.

    ``size`` is a safe bound on the shape that fits, in standard errors; ``doubt`` is the
    probability that a shape of that size leaves out; ``needed`` is its inverse.
    """

    size: Callable[[Body, Frame, Solver], Array]
    doubt: Callable[[Body, Array], Array]
    needed: Callable[[Body, float], float]
    quick: Callable[[Body, Frame, Solver], Array] | None = None

    def size_up_to(self, enough: Any, body: Body, frame: Frame, solver: Solver) -> Array:
        """Return ``size``, or a ``quick`` lower bound on it wherever that is already enough."""
        if self.quick is None or not body.curved or body.dim <= 12:
            return self.size(body, frame, solver)
        found = self.quick(body, frame, solver)
        short = found < enough
        found[short] = self.size(body, frame[short], solver)
        return found


def _violated(body: Body, frame: Frame, _: Solver) -> Array:
    return _scaling.violation(body.tangents(frame))


def _best(body: Body, frame: Frame, solver: Solver) -> Array:
    return _convex.hyperplane(body, frame, solver).lower


def _touching(body: Body, frame: Frame, solver: Solver) -> Array:
    return _convex.touching(body, frame, solver).lower


def _inner_ellipsoid(body: Body, frame: Frame, solver: Solver) -> Array:
    return _containment.inscribed(body, frame, solver, _containment.ELLIPSOID, thorough=False).lower


def _inner_rectangle(body: Body, frame: Frame, solver: Solver, method: str = "auto") -> Array:
    return _containment.inscribed(body, frame, solver, _containment.RECTANGLE, method).lower


def _half_space_doubt(_: Body, s: Array) -> Array:
    return scipy.special.ndtr(-s)


def _half_space_needed(_: Body, beta: float) -> float:
    return float(-scipy.special.ndtri(beta))


def _rectangle_doubt(body: Body, t: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.expm1(body.dim * np.log1p(-2 * scipy.special.ndtr(-t)))


def output_level(beta: float, m: int) -> float:
    """Return each output's α for a rectangle of confidence 1 - β: 1 - (1 - β)^(1/m)."""
    return float(-np.expm1(np.log1p(-beta) / m))


def _rectangle_needed(body: Body, beta: float) -> float:
    return _half_space_needed(body, output_level(beta, body.dim) / 2)


def _outputs_used(body: Body) -> int:
    return int(body.uses.any(axis=0).sum())


VIOLATED_ROW = Side(_violated, _half_space_doubt, _half_space_needed)  # Linear (7)
BEST_HYPERPLANE = Side(_best, _half_space_doubt, _half_space_needed)  # Linear (5), (6)
UNION_BOUND = Side(  # Linear (13)
    _inner_ellipsoid,
    lambda body, s: len(body.labels) * _half_space_doubt(body, s),
    lambda body, beta: _half_space_needed(body, beta / len(body.labels)),
)
# A curved region has infinitely many faces; the χ² ball is the bound that covers them all.
INNER_ELLIPSOID = Side(
    _inner_ellipsoid,
    lambda body, s: scipy.special.chdtrc(_outputs_used(body), s**2),
    lambda body, beta: float(np.sqrt(scipy.special.chdtri(_outputs_used(body), beta))),
)
INNER_RECTANGLE = Side(  # Linear §3.2.1
    _inner_rectangle,
    _rectangle_doubt,
    _rectangle_needed,
    partial(_inner_rectangle, method="heuristic"),
)
OUTER_RECTANGLE = Side(_touching, _rectangle_doubt, _rectangle_needed)  # Nonlinear §3.1
