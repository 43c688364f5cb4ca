"""Evidence that a mean meets each constraint, widened by its tolerance.

Claim. If gⱼ(μ) ≥ εⱼ, constraint j ever passes with chance at most β.

Proof. By convexity one fixed half-space {w·x ≤ w·μ} holds all of {gⱼ ≤ εⱼ}. The constraint passes
only if an ellipsoid of Student's radius about the sample mean fits in that set, so in the
half-space, and then the t statistic of w·(μ - x̄) has reached its boundary. Only that half-space
matters, so nothing is paid for the number of constraints or outputs. With declared bounds, a
rectangle of betting bounds takes the ellipsoid's place.
"""

from __future__ import annotations

import numpy as np

from feasopt._evidence import guards, shapes
from feasopt._evidence.record import Record, Sample
from feasopt._evidence.student import Student
from feasopt._regions.body import Body
from feasopt.oracles import _containment
from feasopt.oracles._solver import Solver
from feasopt_solvers.program import Array


class Inside:
    """Tests each constraint at the level of ``test``."""

    def __init__(self, record: Record, epsilon: Array, test: Student, solver: Solver) -> None:
        self.record, self.epsilon, self.test, self.solver = record, epsilon, test, solver
        wide = record.body.widened(epsilon)
        rows = np.flatnonzero(~wide.linear).tolist()
        self._curved = {
            row: Body((block,), wide.anchor) for row, block in zip(rows, wide.curved, strict=True)
        }

    def progress(self, sample: Sample, passed: Array) -> Array:
        """Return the room over the margin, (constraints, systems): at one, a constraint passes.

        It is infinite for those that have ``passed`` already.
        """
        room = self.epsilon[:, None] - sample.along.mean
        margin = guards.margin_to_a_limit(sample.along, self.test, on_it=room == 0)
        progress = shapes.ratio(room, margin, tie=np.inf)
        for row, alone in self._curved.items():
            ranges, open_ = self.record.ranges, np.flatnonzero(~passed[row])
            if (ranges.declared | ranges.constant)[alone.uses[0]].all():
                box = shapes.rectangle(self.record, sample.take(open_), self.test.beta)
                fit = _containment.inscribed(alone, box, self.solver, _containment.RECTANGLE)
                progress[row, open_] = fit.lower
            # A tangent overstates the room inside, so only the oracle can pass a curved constraint.
            elif len(due := open_[progress[row, open_] >= 1]):
                fits = self._ellipsoid_fits(alone, sample.take(due), row, margin[row, due])
                progress[row, due] = np.minimum(progress[row, due], fits)
        np.putmask(progress, passed, np.inf)
        return progress

    def _ellipsoid_fits(self, alone: Body, sample: Sample, row: int, margin: Array) -> Array:
        """Return the greatest ellipsoid that fits, as a share of one that covers the margin."""
        assert sample.inside is not None and sample.normals is not None
        either_way = np.maximum(
            *(shapes.unseen_variance(side, self.test) for side in shapes.sides(sample.inside))
        )
        frame = shapes.ellipsoid(sample, shapes.covariance_of_mean(self.record, sample, either_way))
        stderr = np.linalg.norm(frame.pull(sample.normals[:, row, None])[:, 0], axis=1)
        radius = np.maximum(shapes.ratio(margin, stderr, 0.0), self.test.boundary(sample.along.n))
        order = _containment.ELLIPSOID
        fit = _containment.inscribed(alone, frame, self.solver, order, thorough=False)
        return np.divide(fit.lower, radius, out=np.zeros(len(radius)), where=radius < np.inf)
