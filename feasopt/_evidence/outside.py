"""Evidence that a mean is outside the region, narrowed by its tolerances.

Claim. If μ is in the narrowed region, it is ever shown outside with chance at most β.

Proof. There are two ways to be shown outside, which share β. A linear constraint's t statistic is
at most the same one centred at μ, and those share their half equally. The Mahalanobis distance from
the sample mean to the region is at most its distance to μ, which is Hotelling's T. With declared
bounds, a rectangle of betting bounds takes the place of Hotelling's ellipsoid.
"""

from __future__ import annotations

import numpy as np

from feasopt._evidence import guards, shapes
from feasopt._evidence.first_tangent import FirstTangent
from feasopt._evidence.hotelling import Hotelling
from feasopt._evidence.record import Record, Sample
from feasopt._evidence.student import Student
from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.interior import checked_body
from feasopt.models import _scaling
from feasopt.oracles import _convex
from feasopt.oracles._solver import Solver
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array

# The best hyperplane is sought once a cheap one has this share of the distance that is needed. Not
# to seek it is always valid. On a polyhedron the cheap one is nearly the best.
_WORTH_SOLVING = {"curved": 0.4, "polyhedron": 0.95}
# Hotelling's boundary is out of reach until n is about this far above the dimension. If the first
# look comes sooner, the first tangent gets this share of the level.
_HOTELLING_NEEDS, _EARLY_SHARE = 8, 0.1
# A constraint's weight in the cheap hyperplane is its t statistic, up to this: a constant has none.
_HEAVIEST = 1e6
_PLAINLY = 3.2  # standard errors of a correlation


class Outside:
    """Tests the region at level β. ``first_look`` is its n; None if it is the only look."""

    def __init__(
        self, record: Record, epsilon: Array, beta: float, solver: Solver, first_look: int | None
    ) -> None:
        self.record, self.epsilon, self.beta, self.solver = record, epsilon, beta, solver
        self.narrow, self.sequential = narrowed(record.body, epsilon), first_look is not None
        self.early, self._tests_by_constants = None, dict[bytes, tuple[Student, Hotelling | None]]()
        body, d = record.body, dimension(record.body)
        if body.curved and d > 1 and (first_look or 0) < d + _HOTELLING_NEEDS and not self._bounded:
            # With one look, n says which of the two tests to use; with many, they share the level.
            level = beta / (2 if body.rows.labels else 1) * (_EARLY_SHARE if self.sequential else 1)
            self.early = FirstTangent(record.statistics, self.narrow, level, self.sequential)
        # A box seldom needs the best hyperplane, and declared ranges use a rectangle instead.
        if self.tests()[1] is not None and not (body.axis_aligned or self._bounded):
            solver.insist_on_hyperplanes()

    def tests(self) -> tuple[Student, Hotelling | None]:
        """Return the test of each row, and of all together. A constant cannot err, so is free."""
        body, ranges = self.record.body, self.record.ranges
        if (
            key := ranges.constant.tobytes() + ranges.declared.tobytes()
        ) not in self._tests_by_constants:
            noisy = body.uses.any(axis=0) & ~ranges.constant
            rows, d = int((body.rows.uses @ noisy).sum()), min(dimension(body), int(noisy.sum()))
            # In a polyhedron the rows' own tests are enough, so exact ones are left to stand alone.
            together = bool(body.curved) or (min(d, rows) > 1 and not ranges.declared[noisy].any())
            share = self.beta / 2 if together and body.rows.labels else self.beta
            joint = share * (1 - _EARLY_SHARE) if self.early and self.sequential else share
            self._tests_by_constants[key] = (
                Student(share / max(rows, 1), self.sequential),
                Hotelling(joint, max(d, 1), self.sequential) if together else None,
            )
        return self._tests_by_constants[key]

    def progress(self, sample: Sample, passed: Array, unsigned: Array) -> tuple[Array, Array]:
        """Return each system's best distance over its margin: at one, it is shown outside.

        Each constraint's own comes too, (constraints, systems).
        The linear constraints that have ``passed`` are not tested alone. Nor are those that are
        ``unsigned``, as a ratio's is until its denominator is positive, and they bar a joint test.
        """
        body, along = self.record.body, sample.along
        row_test, joint_test = self.tests()
        excess = along.mean + self.epsilon[:, None]
        each = shapes.ratio(excess, guards.margin(along.mirrored(), row_test), tie=0.0)
        np.putmask(each, passed | unsigned | ~body.linear[:, None], -np.inf)
        progress, signed = each.max(axis=0), ~unsigned.any(axis=0)
        if joint_test is None:
            return progress, each
        if body.curved and self._bounded:
            box = shapes.rectangle(self.record, sample, joint_test.beta)
            joint = _convex.touching(self.narrow, box, self.solver).lower
            return np.maximum(progress, np.where(signed, joint, 0.0)), each

        violated = excess > 0
        if body.curved:
            hopeful = violated.any(axis=0)
        else:
            hopeful = (violated.sum(axis=0) > 1) & ~along.binary.any(axis=0)
        if len(index := np.flatnonzero(hopeful & signed & (progress < 1))):
            joint = self._together(sample.take(index), excess[:, index], joint_test)
            progress[index] = np.maximum(progress[index], joint)
        return progress, each

    @property
    def _bounded(self) -> bool:
        ranges, used = self.record.ranges, self.record.body.uses.any(axis=0)
        return bool((ranges.declared | ranges.constant)[used].all() and ranges.declared[used].any())

    def _together(self, sample: Sample, excess: Array, test: Hotelling) -> Array:
        """Return the Mahalanobis distance to the region over the radius, as the guards widen it."""
        below, body, n = sample.along.mirrored(), self.record.body, sample.along.n
        # A constraint that has hardly varied cannot count yet, so nor can the oracle, which would.
        held = (excess > 0) & np.isinf(below.above.guess) & (n < guards.PATIENCE)
        excess, free = np.where(held, 0.0, excess).clip(0), ~held.any(axis=0)

        # Weighting the violated constraints by their own statistics gives a good hyperplane.
        t = np.minimum(shapes.ratio(excess, below.stderr, tie=0.0), _HEAVIEST)
        weights = t * t / np.where(excess > 0, excess, 1.0)
        if sample.outside is None or sample.normals is None:
            normal, unseen = weights.T @ body.rows.A, None
        else:
            normal = np.einsum("ks,skm->sm", weights, sample.normals)
            up, down = (shapes.unseen_variance(side, test) for side in shapes.sides(sample.outside))
            unseen = np.where(normal > 0, down, up)  # the jumps that lead towards the region
        cov = shapes.covariance_of_mean(self.record, sample, unseen)
        stderr = _along(normal, cov)
        seen = (
            stderr
            if unseen is None
            else _along(normal, shapes.covariance_of_mean(self.record, sample))
        )
        hyperplane = below.combined(weights, seen * np.sqrt(n))

        def radius_of(test: guards.Test) -> Array:
            return np.maximum(guards.margin(hyperplane, test)[0] / stderr, test.boundary(n))

        distance, radius = (t * t).sum(axis=0) / stderr, radius_of(test)
        close = distance >= _WORTH_SOLVING["curved" if body.curved else "polyhedron"] * radius
        solve = close & (distance < radius) & free
        if body.axis_aligned:
            solve[solve] = _correlated(cov[solve], n[solve])
        elif not body.algebraic and solve.any():
            # A point of the region within the radius shows, in one call of g, that none will do.
            way = (
                np.einsum("smn,sn->sm", cov[solve], normal[solve]) * (radius / stderr)[solve, None]
            )
            solve[solve] = ~self.narrow.contains(sample.mean[solve] - way)
        if solve.any():
            frame = shapes.ellipsoid(sample.take(np.flatnonzero(solve)), cov[solve])
            distance[solve] = _convex.hyperplane(self.narrow, frame, self.solver).lower
        progress = np.divide(distance, radius, out=np.zeros(len(n)), where=radius < np.inf)
        if self.early is not None and len(early := np.flatnonzero(self.early.applies(n) & free)):
            # Its boundary is widened by as much as the guards widen this hyperplane's.
            widening = radius_of(self.early.test)[early] - self.early.test.boundary(n[early])
            first = self.early.progress(sample.take(early), widening)
            progress[early] = np.maximum(first, progress[early] * test.sequential)
        return progress


def _along(normal: Array, cov: Array) -> Array:
    """Return the standard error along each normal, with what rounding may have cancelled."""
    variance = np.einsum("sm,sm->s", np.einsum("smn,sn->sm", cov, normal), normal)
    rounding = 1e-13 * np.einsum("sm,smm->s", normal**2, cov) + np.finfo(float).tiny
    return np.sqrt(np.maximum(variance, 0.0) + rounding)


def _correlated(cov: Array, n: Array) -> Array:
    """In a box the cheap hyperplane is the best, unless the outputs are plainly correlated."""
    between = checks.correlation(cov)[1] * (1 - np.eye(cov.shape[-1]))
    return np.abs(between).max(axis=(1, 2)) * np.sqrt(n) > _PLAINLY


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
