"""The test of all the constraints together: is the mean too far from the narrowed region?"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feasopt._procedures.anytime.boundaries import Boundary, raised
from feasopt._procedures.anytime.first_tangent import FirstTangent
from feasopt._procedures.anytime.guards import HUGE, Guards, Tests
from feasopt._procedures.protocol import Run
from feasopt._regions.body import Body
from feasopt._regions.interior import checked_body
from feasopt.models import _scaling
from feasopt.oracles import _convex
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array


class Joint:
    """Hotelling's test of the best separating hyperplane, at error level β."""

    def __init__(
        self,
        run: Run,
        narrow: Body,
        guards: Guards,
        beta: float,
        boundary: Callable[[float, int | None], Boundary],
        fewest: int | None,
    ) -> None:
        self.run, self.body, self.guards, self.beta = run, narrow, guards, beta
        self.dim = dimension(narrow)
        self.bounded = bool(guards.declared[narrow.uses.any(axis=0)].all())
        # A curved constraint has no test of its own, and this one needs more rows than outputs.
        # With one look, n says which of the two to use; with many, they share β.
        early = narrow.curved and self.dim > 1 and (fewest or 0) < self.dim + 8 and not self.bounded
        late, soon = (0.9, 0.1) if early and fewest else (1.0, 1.0)
        self.once, self.first = fewest is None, FirstTangent(run, narrow) if early else None
        self.early_until = self.dim + (1 if self.once else 11)
        self.to_miss = boundary(beta * late, self.dim)
        self.to_miss_early = boundary(beta * soon / max(len(narrow.curved), 1), None)

    def test(
        self, systems: Array, gap: Array, se: Array, skewness: Array, normals: Array | None
    ) -> Tests:
        """Take each constraint's excess over its narrowed limit, zero where it is not to count."""
        n, solver = self.run.n[systems], self.run.solver
        if self.bounded:
            box = self.guards.rectangle(systems, self.beta)
            return Tests.of_ratio(_convex.touching(self.body, box, solver).lower)
        tests = Tests(np.zeros(len(n)), self.to_miss(n))
        some = np.flatnonzero((gap > 0).sum(axis=0) > (normals is None))
        gap, se, systems, n = np.maximum(gap[:, some], 0.0), se[:, some], systems[some], n[some]
        if not len(some):
            return tests

        # Weighting the violated constraints by their own statistics gives a good hyperplane.
        z = np.minimum(np.divide(gap, se, out=HUGE * (gap > 0), where=se > 0), 1e6)
        weights, cov = z * z / np.where(gap > 0, gap, 1.0), self.guards.covariance(systems)
        normal = (
            weights.T @ self.body.rows.A
            if normals is None
            else np.einsum("ks,skm->sm", weights, normals[some])
        )
        variance = np.einsum("sm,sm->s", np.einsum("smn,sn->sm", cov, normal), normal)
        total = (z * z).sum(axis=0)
        rounding = 1e-13 * np.einsum("sm,smm->s", normal**2, cov) + 1e-300
        found = total / np.sqrt(np.maximum(variance, 0.0) + rounding)
        lean = (z * -skewness[:, some]).sum(axis=0) / np.maximum(z.sum(axis=0), 1e-300)
        c = raised(tests.c[some], lean, n)

        # The best one is sought once this one has come close. Not looking is always valid.
        solve = found >= 0.4 * c if self.body.curved else (found >= 0.95 * c) & (found < c)
        if solve.any():
            frame = self.guards.frame(systems[solve])
            found[solve] = np.minimum(_convex.hyperplane(self.body, frame, solver).lower, HUGE)
        if self.first is not None and (early := (n > 2) & (n <= self.early_until)).any():
            t = self.first.statistic(systems[early], cov[early])
            reached = t >= raised(self.to_miss_early(n[early] - 1), lean[early], n[early])
            done = np.flatnonzero(early)[reached]
            if self.once:
                c[early] = np.inf
            found[done], c[done] = HUGE, 0.0
        tests.z[some], tests.c[some] = found, c
        return tests


def narrowed(body: Body, epsilon: Array) -> Body:
    if not epsilon.any():
        return body
    try:
        return checked_body(body.widened(-epsilon).blocks, body.dim)
    except RegionError:
        raise InputError(
            "The tolerance is as wide as the region: no mean is inside by that much, so any "
            "system could be called infeasible. Lower the tolerance."
        ) from None


def dimension(body: Body) -> int:
    """Return the number of independent directions that the constraints depend on."""
    if body.curved or body.axis_aligned:
        return int(body.uses.any(axis=0).sum())
    return _scaling.polar_rows(body).shape[1]
