"""A convex subproblem left to one solver, whose answer stands however good or bad it is."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from feasopt.models import _scaling
from feasopt.oracles._bracket import Bracket
from feasopt.oracles._cutting_planes import offer_duals
from feasopt.oracles._goals import LOWEST, Distance
from feasopt.oracles._solver import Solver
from feasopt_solvers.backend import Status
from feasopt_solvers.program import Array

# Kelley's method is slow: a ball in ten dimensions takes up to 200 cuts.
_MOST_CUTS = 300
_MET = 1e-7


def cut_at_its_own_iterates(bracket: Bracket, i: int, solver: Solver) -> Array:
    """Solve over the cuts, and cut again at that solution, until it meets the constraints."""
    goal, body, index = bracket.goal, bracket.body, np.array([i])
    frame, cuts = bracket.frame[index], bracket.first[index]
    level = goal.level(cuts)
    for _ in range(_MOST_CUTS):
        solution = solver.own_answer(goal.model(cuts.G[0], cuts.c[0], [], level))
        assert solution.x is not None
        u, solved = solution.x[None, : body.dim], cuts
        new = body.tangents(frame, u)[:, ~body.linear]
        height = 0.0 if level is None else level[0] + level[1] * solution.x[-1]
        size = np.maximum(new.norms, np.finfo(float).tiny) if level is None else level[1]
        violation = float(((new.at(u) - height) / size).max())
        if violation <= _MET or solution.status is Status.LIMIT:
            break
        cuts += new
    solver.violation = max(solver.violation, violation)
    offer_duals(bracket, index, solved, [solution], [level])
    return u[0]


def record(bracket: Bracket, index: Array, u: Array, solver: Solver) -> None:
    """Keep the solver's own point and value, and only the bounds that follow near it."""
    goal, frame = bracket.goal, bracket.frame[index]
    bracket.certify(index, u, near_only=True)
    if goal is LOWEST:
        bracket.own[index] = bracket.body.values(frame.point(u)).max(axis=1)
    else:
        bracket.own[index] = np.linalg.norm(u, cast(Distance, goal).order, axis=1)
        cuts = bracket.body.tangents(frame, u)
        outside = _scaling.violation(replace(cuts, c=cuts.at(u)))
        solver.violation = max(
            solver.violation, float((outside / np.maximum(bracket.own[index], 1)).max())
        )
    bracket.u[index] = u
