"""The best bounds so far on one convex subproblem, for a stack of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._regions.body import Body, Cuts
from feasopt._regions.frame import Frame
from feasopt.oracles._answer import closed
from feasopt.oracles._goals import LOWEST, Goal
from feasopt_solvers.program import Array

# Work stops at this relative gap. Numerical subgradients cannot certify much less.
_TARGET = 2e-6
# A lower bound this far beyond the first one means that Γ cannot be reached at all.
UNREACHABLE = 1e11


class Bracket:
    """Takes points and multipliers from anywhere, and keeps only what they prove."""

    def __init__(self, goal: Goal, body: Body, frame: Frame, first: Cuts) -> None:
        r, m = frame.center.shape
        self.goal, self.body, self.frame, self.first = goal, body, frame, first
        self.lower, self.upper = np.full(r, -np.inf), np.full(r, np.inf)
        self.u = np.full((r, m), np.nan)
        # The multipliers' combination of the cuts, in x: normal·(x - center) + gap ≤ 0 on Γ.
        self.normal, self.gap = np.zeros((r, m)), np.zeros(r)
        # The share of each constraint in that combination.
        self.shares = np.zeros((r, len(body.labels)))
        self.routes: list[str] = []
        # An unpolished solver's own value, which need not lie within the bounds.
        self.own = np.full(r, np.nan)

    def open(self, index: Any = slice(None)) -> Array:
        lower, upper = self.lower[index], self.upper[index]
        if self.goal is LOWEST:
            # The minimum may be zero, so g's range over the rectangle sets a second scale.
            swing = np.einsum("rm,rm->r", np.abs(self.normal[index]), self.frame.sigma[index])
            return ~closed(lower, upper - 1e-11 * swing, _TARGET)
        return ~closed(lower, upper, _TARGET) & (lower < UNREACHABLE)

    def offer_multipliers(self, index: Array, cuts: Cuts, weights: Array) -> None:
        weights = np.where((weights > 0) & (weights < np.inf), weights, 0.0)
        # Only their proportions matter, and tiny ones would underflow when they are squared.
        for size in (1.0, np.maximum(cuts.norms, np.abs(cuts.c))):
            largest = (weights * size).max(axis=1, keepdims=True)
            weights = np.divide(weights, largest, out=weights, where=largest > 0)
        lower = self.goal.bound(cuts, weights)
        better = lower > self.lower[index]
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        self.lower[index[better]] = lower[better]
        self.normal[index[better]] = np.einsum("rk,rkm->rm", weights, cuts.normals)[better]
        self.gap[index[better]] = np.einsum("rk,rk->r", weights, cuts.c - cuts.error)[better]
        self.shares[index[better]] = 0.0
        np.add.at(self.shares, (index[better, None], cuts.owner[better]), weights[better])

    def offer_point(self, index: Array, u: Array, near_only: bool = False) -> None:
        given, (upper, u) = u, self.goal.settle(self.body, self.frame[index], u)
        if near_only:
            upper[~(np.abs(u - given).max(axis=1) <= _reach(given)[:, 0])] = np.inf
        better = upper < self.upper[index]
        self.upper[index[better]], self.u[index[better]] = upper[better], u[better]

    def certify(
        self, index: Array, u: Array, cuts: Cuts | None = None, near_only: bool = False
    ) -> None:
        """Take a proposed solution, and fit multipliers to the cuts that nearly bind there.

        With ``near_only``, a poor proposal is not repaired, and so proves little.
        """
        found = np.isfinite(u).all(axis=1)
        index, u = index[found], u[found]
        self.offer_point(index, u, near_only)
        still = self.open(index)
        if not still.any():
            return
        index, u = index[still], u[still]
        cuts = self.body.tangents(self.frame[index], u) if cuts is None else cuts[found][still]
        slack = self.goal.slack(cuts, u)
        active = (np.abs(slack) if near_only else slack) <= _reach(u) * cuts.norms
        self.offer_multipliers(index, cuts, self.goal.relax(cuts, active)[1])

    def took(self, route: str) -> None:
        if route not in self.routes:
            self.routes.append(route)


def _reach(u: Array) -> Array:
    """Return the distance within which a cut or a point counts as being at u."""
    return 1e-3 * np.maximum(np.abs(u).max(axis=1, keepdims=True), 1.0)
