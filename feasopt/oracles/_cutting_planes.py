"""Any convex constraint on any back end: its LP or QP is solved over cuts, until the gap closes.

Cutting only at that program's solution needs hundreds of rounds, so cuts are placed with care:
first at a local minimiser, which settles smooth constraints at once, and then by the level
method, which also converges where they have kinks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from feasopt._regions.body import Cuts
from feasopt.models import _programs, _scaling
from feasopt.oracles._bracket import UNREACHABLE, Bracket
from feasopt.oracles._goals import LOWEST, normalised
from feasopt.oracles._solver import Solver
from feasopt_solvers import registry
from feasopt_solvers.backend import Solution
from feasopt_solvers.least_distance import least_distance
from feasopt_solvers.program import Array

_ROUNDS = 25
_LEVEL_STEPS = 150


class CuttingPlanes:
    """The search for one point of a bracket."""

    def __init__(self, bracket: Bracket, i: int, solver: Solver) -> None:
        self.bracket, self.goal, self.solver = bracket, bracket.goal, solver
        self.index, self.frame = np.array([i]), bracket.frame[i : i + 1]
        self.cuts = bracket.first[i : i + 1]
        self.visited = np.zeros((0, bracket.body.dim))

    def run(self, start: Array) -> None:
        bracket, i = self.bracket, self.index[0]
        self._visit(start)
        if bracket.body.curved and not bracket.body.lifted and self.solver.backend.name != "scipy":
            self._visit(self._local_minimiser())
        stalled = 0
        for _ in range(_ROUNDS):
            before = bracket.upper[i] - bracket.lower[i]
            self._solve_relaxation()
            if not bracket.open(self.index)[0]:
                return
            self._level_steps()
            stalled = stalled + 1 if bracket.upper[i] - bracket.lower[i] > 0.7 * before else 0
            if stalled == 3:
                return

    def _visit(self, u: Array, repair: bool = True) -> None:
        """Cut at u, and see what upper bound it gives."""
        if not np.isfinite(u).all():
            return
        body = self.bracket.body
        if repair or self.goal is LOWEST or body.contains(self.frame.point(u[None]))[0]:
            self.bracket.offer_point(self.index, u[None])
        self.visited = np.vstack([self.visited, u])
        if body.curved:
            self.cuts += body.tangents(self.frame, u[None])[:, ~body.linear]

    def _local_minimiser(self) -> Array:
        level = self.goal.level(self.cuts)
        program = self.goal.model(
            *_scaling.constraints(self.bracket.body, self.frame, level), level
        )
        x = registry.get("scipy").solve(program).x
        return np.full(1, np.nan) if x is None else x[: self.bracket.body.dim]

    def _solve_relaxation(self) -> None:
        """Solve over the cuts on the back end."""
        bracket = self.bracket
        # Cuts that cannot bind only slow a solver down, or upset it by being nearly parallel.
        own, weights = self.goal.relax(self.cuts)
        needed = weights[0] > 0
        needed[: len(bracket.body.labels)] = True
        cuts, level = self.cuts[:, needed], self.goal.level(self.cuts)
        program = self.goal.model(cuts.G[0], cuts.c[0], [], level)
        solution = self.solver.solve(program)
        if summed := solution.x is None and weights.any():
            # HiGHS's QP can fail even on those. Their weighted sum gives the same bound.
            cuts = self.cuts.combined(weights / weights.sum())
            program = self.goal.model(cuts.G[0], cuts.c[0], [], level)
            solution = self.solver.solve(program)
        if solution.x is None and np.isfinite(own).all():
            raise self.solver.failure(program, solution)
        if solution.x is not None and summed:
            bracket.offer_multipliers(self.index, self.cuts, weights)
            bracket.offer_point(self.index, solution.x[None, : bracket.body.dim])
        elif solution.x is not None:
            offer_duals(bracket, self.index, cuts, [solution], [level])
            bracket.certify(self.index, solution.x[None, : bracket.body.dim], cuts)
        if bracket.open(self.index)[0]:
            bracket.offer_multipliers(self.index, self.cuts, weights)
            if self.cuts.doubt.any():
                weights = self.goal.relax(self._sure_cuts())[1]
                bracket.offer_multipliers(self.index, self.cuts, weights)
            self._visit(own[0])

    def _sure_cuts(self) -> Cuts:
        """Lower each cut by its possible error, which is large if differenced over a kink."""
        cuts, reach = self.cuts, np.abs(np.nan_to_num(self.bracket.u[self.index])).max()
        doubt = np.nan_to_num(cuts.error + cuts.doubt * reach, posinf=0.0)
        return replace(cuts, c=cuts.c - doubt)

    def _level_steps(self) -> None:
        """Project the last point on the cuts and a level between the bounds, again and again."""
        bracket, i = self.bracket, self.index[0]
        floor, level = bracket.lower[i], self.goal.level(self.cuts)
        unit = 1.0 if level is None else level[1]
        enough = (bracket.upper[i] - floor) / 100
        u = np.nan_to_num(bracket.u[i])
        for count in range(_LEVEL_STEPS):
            gap = min(bracket.upper[i] - floor, 2 * (abs(floor) + unit))
            if gap < enough < np.inf or gap < 5e-7 * abs(floor) or abs(floor) > UNREACHABLE * unit:
                return
            G, c, _ = normalised(
                *self.goal.within(floor + gap / 2, self._sure_cuts(), self.visited)
            )
            # Aiming a little inside the cuts makes some of the points truly feasible.
            inward = gap / unit * (np.arange(len(c)) < self.cuts.c.shape[1]) * G.any(axis=1)
            for share in (0.03, 1e-4):
                step = least_distance(G[None], (G @ u + c + share * inward)[None])[0][0]
                if np.isfinite(step).all():
                    u = u + step
                    self._visit(u, repair=count % 10 == 0)
                    break
            else:
                floor += gap / 2


def offer_duals(
    bracket: Bracket,
    index: Array,
    cuts: Cuts,
    solutions: list[Solution],
    levels: list[tuple[float, float] | None],
) -> None:
    """Turn a solver's multipliers of the scaled rows back into multipliers of the cuts."""
    G, c, k = cuts.G, cuts.c, cuts.c.shape[1]
    if bracket.goal is LOWEST:
        offset, unit = np.array(levels).T[:, :, None]
        G, c = np.dstack([G, np.broadcast_to(unit, c.shape)]), c - offset
    duals = [np.zeros(k) if found.duals is None else found.duals[:k] for found in solutions]
    bracket.offer_multipliers(index, cuts, np.array(duals) / _programs.unit_rows(G, c)[2])
