"""One look at the data: which constraints have passed, and whether the region has been missed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from feasopt._procedures.anytime.boundaries import LOOKS, Boundary, raised
from feasopt._procedures.anytime.guards import HUGE, Guards, Tests
from feasopt._procedures.anytime.joint import Joint, dimension, narrowed
from feasopt._procedures.anytime.shape import Shape
from feasopt._procedures.protocol import UNDECIDED, Run
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt._regions.region import Tolerance
from feasopt.oracles import _containment
from feasopt_solvers.program import Array


class Evidence:
    """The tests of every system at error level β. Arrays are (constraints, systems).

    ``fewest`` is the number of replications at the first look; None if there is only one look.
    """

    def __init__(
        self,
        run: Run,
        tolerance: Tolerance,
        beta: float,
        bounds: Any,
        boundary: Callable[[float, int | None], Boundary],
        fewest: int | None,
    ) -> None:
        self.run, self.body, self.beta = run, run.region._body, beta
        body = self.body
        self.epsilon = run.region._tolerances(tolerance) * body.uses.any(axis=1)
        self.wide, narrow = body.widened(self.epsilon), narrowed(body, self.epsilon)
        self.shape, self.to_pass = Shape(run), boundary(beta, None)
        self.guards = Guards(run, self.shape, self.epsilon, bounds, self.to_pass)
        self.passed = np.tile(~body.uses.any(axis=1), (len(run.n), 1))

        # "Infeasible" has several ways to be wrong, which share β. "Feasible" has only one.
        rows, self.joint = int(body.rows.uses.any(axis=1).sum()), None
        if body.curved or (dimension(body) > 1 and not self.guards.declared.any()):
            share = beta / 2 if rows else beta
            self.joint = Joint(run, narrow, self.guards, share, boundary, fewest)
        self.row_beta = (beta if self.joint is None else beta / 2) / max(rows, 1)
        self.to_fail = boundary(self.row_beta, None)

    def look(self, systems: Array) -> Tests:
        """Give the verdicts that are due. Returns each system's best hope of each, (2, s)."""
        run, body, n = self.run, self.body, self.run.n[systems]
        g, se, skewness, frame, normals = self._measure(systems)
        room, excess = self.epsilon[:, None] - g, g + self.epsilon[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            # A constant that sits exactly on its limit meets it.
            z_pass, z_fail = np.fmin(room / se, HUGE), np.fmax(excess / se, -HUGE)
        passing = Tests(np.maximum(z_pass, -HUGE), raised(self.to_pass(n), skewness, n))
        failing = Tests(np.minimum(z_fail, HUGE), raised(self.to_fail(n), -skewness, n))
        guarded = self.guards.replace(systems, g, passing, failing, self.beta, self.row_beta)

        passed = self.passed.take(systems, axis=0).T.copy()
        if frame is not None:
            self._confirm_curved(systems, frame, passing, passed)
        passed |= passing.z >= passing.c
        self.passed[systems] = passed.T
        np.putmask(passing.z, passed, 10 * HUGE)
        np.putmask(failing.z, passed | ~body.linear[:, None], -HUGE)
        slowest, nearest = passing.farthest(), failing.nearest()
        if self.joint is not None:
            # In a polyhedron the rows' own tests are enough, so exact ones are left to stand alone.
            counted = excess if body.curved else excess * ~(guarded | (nearest.z >= nearest.c))
            together = self.joint.test(systems, counted, se, skewness, normals)
            nearest = Tests.stack(nearest, together).nearest()

        feasible, infeasible = passed.all(axis=0), nearest.z >= nearest.c
        # Both can hold within the tolerance, where either is right: the mean's side settles it.
        decided, leaning = feasible | infeasible, ~infeasible | (g <= 0).all(axis=0)
        run.decide(systems[decided], (feasible & leaning)[decided])
        return Tests.stack(slowest, nearest)

    def further(self, systems: Array, most: int) -> Array:
        """Return the least counts at which more data like these would give verdicts, up to most.

        It looks at the same statistics as if they came from more rows, and so spoils the run.
        """
        run, passed = self.run, self.passed[systems]
        n, totals = (
            run.n[systems],
            (run._moments.products, self.shape.sums, self.guards.betting.wealth),
        )
        products, sums, wealth = (total[systems] for total in totals)
        low = np.searchsorted(LOOKS, n, side="right")
        high = np.full(len(n), np.searchsorted(LOOKS, most))
        while (low < high).any():
            middle = np.minimum((low + high) // 2, high)
            count = run.n[systems] = LOOKS[middle]
            rows, freedom = (count / n)[:, None, None], ((count - 1) / (n - 1))[:, None, None]
            totals[0][systems], totals[2][systems] = products * freedom[:, 0], wealth * rows
            totals[1][systems] = sums * rows * np.sqrt(freedom / rows) ** np.arange(1, 5)[:, None]
            self.passed[systems], run._verdicts[systems] = passed, UNDECIDED
            self.look(systems)
            enough = run._verdicts[systems] != UNDECIDED
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return np.minimum(LOOKS[high] - n, most)

    def _measure(self, systems: Array) -> tuple[Array, Array, Array, Frame | None, Array | None]:
        """Return g at the mean, its standard error and skewness; if curved, a frame and normals."""
        body, n = self.body, self.run.n[systems]
        mean, (sd, skewness) = self.run.mean(systems), self.shape.moments(systems)
        g, se = body.rows.A @ mean.T - body.rows.b[:, None], sd[body.linear] / np.sqrt(n)
        if not body.axis_aligned:
            # Where correlated outputs cancel in a row, what is left is rounding and not noise.
            size = np.abs(mean) + np.nan_to_num(self.run.std(systems))
            rounding = 1e-14 * np.abs(body.rows.A) @ size.T
            constant = sd[body.linear] <= rounding
            g, se = g * ~(constant & (np.abs(g) <= rounding)), se * ~constant
            se = np.hypot(se, self.guards.mixed(systems))
        if not body.curved:
            return g, se, skewness, None, None
        frame = self.guards.frame(systems)
        cuts = body.tangents(frame)
        values, errors = cuts.c.T.copy(), cuts.norms.T.copy()
        values[body.linear], errors[body.linear] = g, se
        return values, errors, skewness, frame, cuts.normals

    def _confirm_curved(self, systems: Array, frame: Frame, tests: Tests, passed: Array) -> None:
        """A tangent overstates the room inside, so only the oracle can pass a curved constraint."""
        for row, block in zip(np.flatnonzero(~self.body.linear), self.wide.curved, strict=True):
            alone, solver = Body((block,), self.wide.anchor), self.run.solver
            if self.guards.declared[block.uses[0]].all():
                rest = np.flatnonzero(~passed[row])
                box = self.guards.rectangle(systems[rest], self.beta)
                fit = _containment.inscribed(alone, box, solver, _containment.RECTANGLE)
                found = Tests.of_ratio(fit.lower)
                tests.z[row, rest], tests.c[row, rest] = found.z, found.c
            elif len(rest := np.flatnonzero(~passed[row] & (tests.z[row] >= tests.c[row]))):
                order = _containment.ELLIPSOID
                fit = _containment.inscribed(alone, frame[rest], solver, order, thorough=False)
                tests.z[row, rest] = np.minimum(fit.lower, HUGE)
