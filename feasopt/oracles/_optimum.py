"""What can be shown of any program's optimum, so that solvers' answers to it can be judged.

A feasible point bounds the minimum from above. From below, any z in the dual cones of ``h - G x``
gives the Lagrangian ``f(x) + z·(G x - h)``, which is convex, and at most f on the feasible set.
Clarabel proposes z, and the bound is recomputed from it. Its z is never exactly stationary, so the
bound holds in a wide box about its point. Nonlinear constraints are taken to be convex, and are
replaced by tangents.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from feasopt.models._scaling import vertices
from feasopt.oracles._answer import EXACT
from feasopt_solvers import registry
from feasopt_solvers.backend import Status
from feasopt_solvers.backends.clarabel import cones_of, solve_standard
from feasopt_solvers.conic import conic_form, sparse
from feasopt_solvers.errors import SolverError
from feasopt_solvers.program import Array, Program

# The box reaches this many times the size of Clarabel's point, or of one if that is more.
_BOX = 10.0
# A proof of infeasibility must reach this many times the size of the program's limits.
_FAR = 1e4
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
# As many rounds of tangents as Kelley's method needs for a ball in ten dimensions.
_ROUNDS = 200
# Every vertex is tried up to this many variables: of a binary program, and under a callable.
_BINARY_VERTICES, _CALLED_VERTICES = 16, 10


@dataclass(frozen=True)
class Optimum:
    """All values are of the minimand: the objective, with its sign turned if it is maximised.

    ``bound`` is proved: +inf if there is no feasible point. It is NaN where no proof is to be had,
    as for a program that is not convex. ``best`` is the least value found, and ``size`` is what an
    error in the value is measured against.
    """

    bound: float
    best: float
    size: float


def optimum(program: Program, points: Sequence[Array]) -> Optimum:
    """Bound the optimum, with the help of the points that some solvers gave."""
    p, sense, points = program, program._sense, list(points)
    if (p.b == -np.inf).any():
        return Optimum(np.inf, np.inf, 1.0)
    p = p._without_free_rows()
    bound = np.nan
    if p.binary:
        if len(p.c) <= _BINARY_VERTICES:
            bound = _least(p, (vertices(0, 2 ** len(p.c), len(p.c)) + 1) / 2)
    elif p._in_cones is not None:
        bound = _dual_bound(p._in_cones)[0]
    elif p.objective is None and not p._wrong_curvature:
        points += _local_optimum(p) if p.nonlinear else []
        bound = _bound_by_tangents(p, points)
    else:
        points += _local_optimum(p) + _corners(p)
    best = -np.inf if bound == -np.inf else _least(p, points)
    reference = best if np.isnan(bound) else bound
    sizes = [np.abs(p.c).max(), 0.0 if p.P is None else np.abs(p.P).max(), bool(p.objective)]
    reached = abs(reference - sense * p.constant) if np.isfinite(reference) else 0.0
    size = float(max(max(sizes) or 1.0, reached))
    # A point that is all but feasible and far below the bound shows that it cannot be relied on.
    disproved = _least(p, points, EXACT**2) < bound - EXACT * size
    return Optimum(np.nan if disproved or bound == -np.inf else bound, best, size)


def _least(p: Program, points: Sequence[Array] | Array, allowed: float = EXACT) -> float:
    ranked = sorted(((p._sense * p.value(x), x) for x in points), key=lambda pair: pair[0])
    return next((value for value, x in ranked if p.violation(x) <= allowed), np.inf)


def _local_optimum(p: Program) -> list[Array]:
    with suppress(SolverError):
        if (x := registry.get("scipy").solve(p).x) is not None:
            return [x]
    return []


def _corners(p: Program) -> list[Array]:
    """A convex function is greatest at a corner of its box, which a local solver may miss."""
    n = len(p.c)
    if n > _CALLED_VERTICES or not np.isfinite([p.lower, p.upper]).all():
        return []
    return list(np.where(vertices(0, 2**n, n) > 0, p.upper, p.lower))


def _bound_by_tangents(p: Program, points: Sequence[Array]) -> float:
    """Cut at the given points, and then at the relaxation's solution until that is feasible."""
    A, b, bound = list(p.A), list(p.b), np.nan
    points = list(points) or [np.clip(np.zeros(len(p.c)), p.lower, p.upper)]
    enough = _least(p, points, EXACT / 100)
    for _ in range(_ROUNDS):
        for slope, value, x in (
            (h.gradient(x), h.value(x), x) for h in p.nonlinear for x in points
        ):
            if np.isfinite([*slope, value]).all() and (length := np.linalg.norm(slope)):
                A.append(slope / length)
                b.append((slope @ x - value) / length)
        found, solved = _dual_bound(p._with(A=A, b=b, nonlinear=()))
        if solved is None:
            # That the tangents leave the objective unbounded says nothing of the constraints.
            return found if found == np.inf or not p.nonlinear else bound
        bound, points = float(np.fmax(bound, found)), [solved]
        met = all(h.value(solved) <= EXACT / 100 for h in p.nonlinear)
        if met or enough - bound <= EXACT / 100 * abs(bound):
            break
    return bound


def _dual_bound(p: Program) -> tuple[float, Array | None]:
    """Return the bound for a conic program, and the point about which it holds.

    Without a point it is +inf if infeasible, -inf if it seems unbounded, and otherwise NaN.
    """
    form, n = conic_form(p, "upper"), len(p.c)
    G, h = np.vstack([p.A_eq, form.G]), np.append(p.b_eq, form.h)
    P = np.zeros((n, n)) if form.P is None else form.P
    cones = cones_of(len(p.b_eq), form.linear, form.cones, form.conics)
    for options in (_TIGHT, {}):
        status, answer = solve_standard(sparse(np.triu(P)), form.c, sparse(G), h, cones, options)
        # An interior-point method keeps z inside the dual cones, whatever its status.
        x, z = np.array(answer.x), np.array(answer.z)
        if status is Status.UNBOUNDED:
            return -np.inf, None
        if status is Status.INFEASIBLE:
            if -h @ z > _FAR * np.abs(h).max() * np.abs(z @ G).sum():
                return np.inf, None
        elif status in (Status.OPTIMAL, Status.INACCURATE):
            slope = form.c + P @ x + z @ G
            lagrangian = p._sense * p.value(x) + z @ (G @ x - h)
            return float(lagrangian - _BOX * np.abs(slope) @ np.maximum(np.abs(x), 1.0)), x
    return np.nan, None
