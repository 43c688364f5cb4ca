"""One look at the data: which constraints have passed, and whether the region has been missed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._procedures.anytime import bounded
from feasopt._procedures.anytime.boundaries import Boundary, raised
from feasopt._procedures.anytime.guards import Guards, Tests
from feasopt._procedures.anytime.shape import Shape
from feasopt._procedures.protocol import Run
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame, principal_axes
from feasopt._regions.interior import checked_body
from feasopt._regions.region import Tolerance
from feasopt.models import _scaling
from feasopt.oracles import _containment, _convex
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array

# The best hyperplane is sought once a cheap one has come this close. Not looking is always valid.
_WORTH_SOLVING = 0.9


@dataclass(eq=False)
class Progress:
    """For each system, the statistic and the boundary of its best hope of each verdict, (2, s)."""

    z: Array
    c: Array


class Evidence:
    """The tests of every system at error level β. Arrays are (constraints, systems)."""

    def __init__(
        self,
        run: Run,
        tolerance: Tolerance,
        beta: float,
        bounds: Any,
        boundary: Callable[[float, int | None], Boundary],
    ) -> None:
        self.run, self.body, self.beta = run, run.region._body, beta
        body, self.epsilon = self.body, run.region._tolerances(tolerance)
        self.epsilon = self.epsilon * body.uses.any(axis=1)
        self.wide, self.narrow = body.widened(self.epsilon), _narrowed(body, self.epsilon)
        self.shape = Shape(run)
        self.guards = Guards(run, self.shape, self.epsilon, bounds)
        self.passed = np.tile(~body.uses.any(axis=1), (len(run.n), 1))

        # "Infeasible" has several ways to be wrong, which share β. "Feasible" has only one.
        dim, rows = _dimension(body), int(body.rows.uses.any(axis=1).sum())
        self.joint = bool(body.curved) or (dim > 1 and not self.guards.declared.any())
        self.row_beta = beta / (1 + self.joint) / max(rows, 1)
        self.joint_beta = beta / 2 if rows else beta
        self.to_pass, self.to_fail = boundary(beta, None), boundary(self.row_beta, None)
        self.to_miss = boundary(self.joint_beta, dim)

    def look(self, systems: Array) -> Progress:
        """Give the verdicts that are due, and return how near the others are."""
        run, body, n = self.run, self.body, self.run.n[systems]
        mean, (sd, skewness) = run.mean(systems), self.shape.moments(systems)
        passed, c = self.passed.take(systems, axis=0).T, self.to_pass(n)
        g, se = np.empty(sd.shape), sd / np.sqrt(n)
        g[body.linear] = body.rows.A @ mean.T - body.rows.b[:, None]
        if not self.shape.plain:
            self._drop_rounding(systems, mean, g, se)
        floor = self.guards.variance_floor(systems, c)
        if floor is not None:
            se[body.linear] = np.sqrt(se[body.linear] ** 2 + self.guards.mixed(systems, floor))
        if body.curved:
            frame = self._frame(systems, floor)
            cuts = body.tangents(frame)
            g[~body.linear], se[~body.linear] = cuts.c.T[~body.linear], cuts.norms.T[~body.linear]

        epsilon = self.epsilon[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            # A constant that sits exactly on its limit meets it.
            z_pass, z_fail = np.fmin((epsilon - g) / se, 1e150), np.fmax((g + epsilon) / se, -1e150)
        passing = Tests(np.maximum(z_pass, -1e150), raised(c, skewness, n))
        failing = Tests(np.minimum(z_fail, 1e150), raised(self.to_fail(n), -skewness, n))
        unguarded = self.guards.replace(systems, g, passing, failing, self.beta, self.row_beta)
        if body.curved:
            self._confirm_curved(systems, frame, passing, passed)
        passed = passed | (passing.z >= passing.c)
        self.passed[systems] = passed.T

        if self.joint:
            missing = self._miss(systems, failing.z, se, skewness, floor, unguarded)
        failing.z[passed | ~body.linear[:, None]] = -1e150
        passing.z[passed] = 1e150
        slowest, nearest = passing.extreme(np.argmax), failing.extreme(np.argmin)
        if self.joint:
            both = Tests(np.stack([nearest.z, missing.z]), np.stack([nearest.c, missing.c]))
            nearest = both.extreme(np.argmin)

        feasible, infeasible = passed.all(axis=0), nearest.z >= nearest.c
        # Both can hold within the tolerance, where either is right: the mean's side settles it.
        decided, leaning = feasible | infeasible, ~infeasible | (g <= 0).all(axis=0)
        run.decide(systems[decided], (feasible & leaning)[decided])
        return Progress(np.stack([slowest.z, nearest.z]), np.stack([slowest.c, nearest.c]))

    def _drop_rounding(self, systems: Array, mean: Array, g: Array, se: Array) -> None:
        """Where correlated outputs cancel in a row, what is left is rounding and not noise."""
        linear, n = self.body.linear, self.run.n[systems]
        size = (
            1e-14
            * np.abs(self.body.rows.A)
            @ (np.abs(mean) + np.nan_to_num(self.run.std(systems))).T
        )
        constant = se[linear] * np.sqrt(n) <= size
        se[linear] *= ~constant
        g[linear] *= ~(constant & (np.abs(g[linear]) <= size))

    def _covariance(self, systems: Array, floor: Array | None) -> Array:
        cov = np.nan_to_num(self.run.cov(systems), copy=False) / self.run.n[systems, None, None]
        return cov if floor is None else cov + floor[:, None] * np.eye(self.body.dim)

    def _frame(self, systems: Array, floor: Array | None) -> Frame:
        return Frame(self.run.mean(systems), principal_axes(self._covariance(systems, floor)))

    def _rectangle(self, systems: Array, beta: float) -> Frame:
        """Return half-widths that hold for declared bounds, sharing β among the 2m sides."""
        used = self.body.uses.any(axis=0)
        span = np.where(self.guards.declared, self.guards.span, 1.0)
        variance = np.nan_to_num(self.run.std(systems) / span) ** 2
        widths = bounded.half_widths(variance, self.run.n[systems, None], beta / (2 * used.sum()))
        return Frame(self.run.mean(systems), widths * span * used)

    def _confirm_curved(self, systems: Array, frame: Frame, tests: Tests, passed: Array) -> None:
        """A tangent overstates the room inside, so a curved constraint passes only by the oracle."""
        for row, block in zip(np.flatnonzero(~self.body.linear), self.wide.curved, strict=True):
            alone, solver = Body((block,), self.wide.anchor), self.run.solver
            if self.guards.declared[block.uses[0]].all():
                rest = np.flatnonzero(~passed[row])
                box = self._rectangle(systems[rest], self.beta)
                fits = _containment.inscribed(alone, box, solver, _containment.RECTANGLE).lower
                tests.c[row], tests.z[row, rest] = 3.0, np.minimum(3.0 * fits, 1e150)
            elif len(rest := np.flatnonzero(~passed[row] & (tests.z[row] >= tests.c[row]))):
                order = _containment.ELLIPSOID
                found = _containment.inscribed(alone, frame[rest], solver, order, thorough=False)
                tests.z[row, rest] = np.minimum(found.lower, 1e150)

    def _miss(
        self,
        systems: Array,
        z: Array,
        se: Array,
        skewness: Array,
        floor: Array | None,
        unguarded: Array,
    ) -> Tests:
        """Test all the constraints together, by the distance to the narrowed region."""
        body, solver, n = self.body, self.run.solver, self.run.n[systems]
        if body.curved and self.guards.declared[body.uses.any(axis=0)].all():
            apart = _convex.touching(self.narrow, self._rectangle(systems, self.joint_beta), solver)
            return Tests(np.minimum(3.0 * apart.lower, 1e150), np.full(len(n), 3.0))
        violated, top = z > 0, z.max(axis=0)
        tests = Tests(np.zeros(len(n)), self.to_miss(n))
        if body.curved:
            some = np.flatnonzero(top > 0)
        else:
            some = np.flatnonzero((violated.sum(axis=0) > 1) & (top > tests.c / 4) & unguarded)
        if not len(some):
            return tests

        # Weighting the violated constraints by their own statistics gives a good hyperplane.
        weights = np.maximum(z[:, some], 0.0)
        lean = (weights * -skewness[:, some]).sum(axis=0) / weights.sum(axis=0)
        tests.c[some] = raised(tests.c[some], lean, n[some])
        part = None if floor is None else floor[some]
        if body.curved:
            tests.z[some] = top[some]
            solve = top[some] * np.sqrt(2 * violated[:, some].sum(axis=0)) >= tests.c[some]
        else:
            scaled = np.divide(
                weights, se[:, some], out=np.zeros(weights.shape), where=se[:, some] > 0
            )
            normal = scaled.T @ body.rows.A
            cov = self._covariance(systems[some], part)
            variance = np.einsum("sm,sm->s", np.einsum("smn,sn->sm", cov, normal), normal)
            gap = (scaled * se[:, some] * weights).sum(axis=0)
            tests.z[some] = gap / np.sqrt(np.maximum(variance, 0.0) + 1e-12 * gap + 1e-300)
            share = tests.z[some] / tests.c[some]
            solve = (share >= _WORTH_SOLVING) & (share < 1)
        if solve.any():
            frame = self._frame(systems[some[solve]], None if part is None else part[solve])
            best = _convex.hyperplane(self.narrow, frame, solver).lower
            tests.z[some[solve]] = np.minimum(best, 1e150)
        return tests


def _narrowed(body: Body, epsilon: Array) -> Body:
    if not epsilon.any():
        return body
    try:
        return checked_body(body.widened(-epsilon).blocks, body.dim)
    except RegionError:
        raise InputError(
            "The tolerance is as wide as the region: no mean is inside by that much, so any "
            "system could be called infeasible. Lower the tolerance."
        ) from None


def _dimension(body: Body) -> int:
    """Return the number of independent directions that the constraints depend on."""
    used = body.uses.any(axis=0)
    if body.curved or (body.uses.sum(axis=1) <= 1).all():
        return int(used.sum())
    return _scaling.polar_rows(body).shape[1]
