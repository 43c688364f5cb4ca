"""Lower and upper bounds on the means of some weighted sums of the outputs.

Claim. A true mean is ever above its upper bound with chance at most that side's β, and likewise
below. So the bounds hold at all sample sizes together, whatever decides when sampling stops.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._evidence import guards
from feasopt._evidence.moments import Statistics
from feasopt._evidence.record import Record
from feasopt._evidence.student import Student
from feasopt._regions.body import Body
from feasopt._regions.constraints import Rows
from feasopt_solvers.program import Array


class Bounds:
    """``mean``, ``lower`` and ``upper`` are those of each row's g, (rows, systems).

    ``tests`` are those of a lower bound and of an upper one. ``limits`` has, for each row, any
    fixed values that its bounds will be held against. ``hidden`` is any upward jump that each
    system is known from elsewhere to be able to make.
    """

    def __init__(
        self,
        statistics: Statistics,
        rows: Rows,
        tests: tuple[Student, Student],
        bounds: Any,
        constant: Any,
        limits: Sequence[Array] = (),
    ) -> None:
        body = Body((rows,), np.zeros(rows.A.shape[1]))
        self.record = Record(statistics, body, bounds, constant)
        self.below, self.above = tests
        self._limits = limits
        shape = (len(rows.b), len(statistics.n))
        self.mean, self.hidden = np.full(shape, np.nan), np.zeros(shape)
        self.lower, self.upper = np.full(shape, -np.inf), np.full(shape, np.inf)

    def look(self, sampled: Array, highest: Array, lowest: Array) -> Array:
        """Bound the sampled systems afresh, with any that a new jump bears on. Return those others.

        Upper bounds will be compared with values up to ``highest``, and lower ones down to
        ``lowest``. That says which systems are witnesses of jumps.
        """
        doubted = self.record.hear(highest, lowest)
        reopened = np.flatnonzero(doubted.any(axis=1)) if doubted is not None else sampled[:0]
        for systems in self.record.groups(together(sampled, reopened)):
            along = self.record.sample(systems).along
            if (hidden := self.hidden[:, systems]).any():
                jump = np.maximum(along.above.jump, hidden)
                along = replace(along, above=replace(along.above, jump=jump))
            self.mean[:, systems] = along.mean
            on_one = np.zeros(along.mean.shape, dtype=bool)
            for k, values in enumerate(self._limits if not along.sd.all() else ()):
                on_one[k] = np.isin(along.mean[k], values)
            below = guards.margin_to_a_limit(along.mirrored(), self.below, on_one)
            above = guards.margin_to_a_limit(along, self.above, on_one)
            self.lower[:, systems], self.upper[:, systems] = along.mean - below, along.mean + above
        return reopened


def together(sampled: Array, reopened: Array) -> Array:
    if not len(reopened):
        return sampled
    return np.concatenate([sampled, reopened[~np.isin(reopened, sampled, kind="table")]])
