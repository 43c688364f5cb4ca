"""An interval for each swept quantity of each system, which hold together at all sample sizes.

A weighted sum of means is bounded directly. A ratio is below c if the mean of ``numerator -
c·denominator`` is below zero, so it is tested at each c that a limit calls for, and its interval
runs between those. Every side of every test gets an equal share of α, so by the union bound all
hold with chance at least 1 - α. Then so does what they all have in common, over time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._evidence.bounds import Bounds, together
from feasopt._evidence.moments import Statistics
from feasopt._evidence.student import Student
from feasopt._regions.constraints import Rows
from feasopt._regions.region import display_names
from feasopt._requirements.limits import Limits, Listed
from feasopt._requirements.quantity import Linear, Ratio
from feasopt._requirements.requirement import Limit, exactly
from feasopt_solvers.program import Array

# A ratio that is shown strictly past c is put this share of c beyond it: more than rounding.
_STRICTLY = 1e-12


class Intervals:
    """The tests are the rows of ``near``. Each is of one quantity, less one value."""

    def __init__(
        self, statistics: Statistics, limits: Limits, alpha: float, bounds: Any, constant: Any
    ) -> None:
        self.statistics, self.quantities = statistics, limits.quantities
        self.names = display_names(limits.region.names, limits.region.dim)
        self._tolerances = [limits.tolerance_of(k) for k in range(len(self.quantities))]
        sums = [(k, 0.0) for k, q in enumerate(self.quantities) if isinstance(q.form, Linear)]
        ends = [self._end(limit, side) for limit in limits.listed for side in (1, -1)]
        self.tests = list(dict.fromkeys([*sums, *(test for test, _ in ends)]))
        # For each listed limit, the test and value that its loose end and its tight end are at.
        self.ends = np.array([self.tests.index(test) for test, _ in ends]).reshape(-1, 2)
        self.levels = np.array([level for _, level in ends]).reshape(-1, 2)

        rows, count = self._rows(), len(statistics.n)
        beta = alpha / (2 * len(self.tests) * count)
        at = [self.levels[self.ends == k] for k in range(len(self.tests))]
        self.near, self._far = (
            Bounds(statistics, rows, (Student(beta),) * 2, bounds, constant, at) for _ in range(2)
        )
        self.lower, self.upper = self.near.lower.copy(), self.near.upper.copy()
        self._highest = np.array([[levels.max(initial=-np.inf)] for levels in at])
        self._lowest = np.array([[levels.min(initial=np.inf)] for levels in at])

    def look(self, sampled: Array) -> Array:
        """Narrow the intervals, and return every system whose intervals may have changed.

        An earlier bound is dropped if a new jump bears on it, or if the mean has crossed it.
        """
        near = self.near
        reopened = near.look(sampled, self._highest[:, 0], self._lowest[:, 0])
        self.lower[:, reopened], self.upper[:, reopened] = -np.inf, np.inf
        systems = together(sampled, reopened)
        lower, mean, upper = self.lower[:, systems], near.mean[:, systems], self.upper[:, systems]
        self.lower[:, systems] = np.maximum(
            np.where(lower > mean, -np.inf, lower), near.lower[:, systems]
        )
        self.upper[:, systems] = np.minimum(
            np.where(upper < mean, np.inf, upper), near.upper[:, systems]
        )
        return systems

    def for_listed_limits(self, systems: Array) -> tuple[Array, Array]:
        """Return the quantities' lower and upper bounds, (systems, quantities)."""
        return self._of_quantities(self.lower[:, systems], self.upper[:, systems], systems)

    def for_any_limits(self) -> tuple[Array, Array]:
        """Return them for all systems. Past the listed limits, all are witnesses of jumps."""
        far, endless = self._far, np.full(len(self.tests), np.inf)
        looked = np.flatnonzero(np.isfinite(self.near.mean[0]))
        if len(looked):
            far.look(looked, endless, -endless)
        lower = np.where(self.lower < self._lowest, np.minimum(self.lower, far.lower), self.lower)
        upper = np.where(self.upper > self._highest, np.maximum(self.upper, far.upper), self.upper)
        return self._of_quantities(lower, upper, np.arange(len(self.statistics.n)))

    def _end(self, limit: Listed, side: int) -> tuple[tuple[int, float], float]:
        """Return the test of a limit moved by its tolerance, and that test's value there."""
        value = limit.value + side * limit.sign * limit.tolerance
        if isinstance(self.quantities[limit.quantity].form, Ratio):
            return (limit.quantity, value), 0.0
        return (limit.quantity, 0.0), value

    def _rows(self) -> Rows:
        limits = (Limit(self.quantities[k].form, 1, exactly(value)) for k, value in self.tests)
        rows = np.array([limit.row(self.names) for limit in limits])
        labels = tuple(self.quantities[k].name for k, _ in self.tests)
        return Rows(labels, rows[:, :-1], -rows[:, -1])

    def _of_quantities(self, lower: Array, upper: Array, systems: Array) -> tuple[Array, Array]:
        low, high = np.full((2, len(systems), len(self.quantities)), [[[-np.inf]], [[np.inf]]])
        for (k, value), below, above in zip(self.tests, lower, upper, strict=True):
            if isinstance(form := self.quantities[k].form, Ratio):
                size = abs(value) + self._tolerances[k]
                below, above = self._of_a_ratio(form, value, size, below, above, systems)
            low[:, k], high[:, k] = np.maximum(low[:, k], below), np.minimum(high[:, k], above)
        return low, high

    def _of_a_ratio(
        self, ratio: Ratio, value: float, size: float, below: Array, above: Array, systems: Array
    ) -> tuple[Array, Array]:
        """Turn bounds on ``numerator - value·denominator`` into bounds on the ratio."""
        denominator = ratio.below(self.statistics.mean(systems), self.names)
        # Until its denominator has been positive, nothing is known of a ratio.
        below, above = np.where(denominator > 0, [below, above], [[-np.inf], [np.inf]])
        if self.near.record.ranges.constant[ratio.rows(self.names)[1, :-1] != 0].all():
            denominator = np.maximum(denominator, 1e-300)
            with np.errstate(over="ignore"):
                return value + below / denominator, value + above / denominator
        nudge = max(_STRICTLY * size, np.finfo(float).tiny)
        return (
            np.where(below >= 0, value + nudge * (below > 0), -np.inf),
            np.where(above <= 0, value - nudge * (above < 0), np.inf),
        )
