"""From a sweep's rectangles to verdicts on a region, which may be chosen after looking.

If each system's rectangle holds its true means, then one that fits in a region shows them inside,
and one that misses it shows them outside. That is so for every region at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feasopt._inputs.checks import ROUNDING
from feasopt._procedures.protocol import FEASIBLE, INFEASIBLE, UNDECIDED
from feasopt._regions.body import Body
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.frame import Frame
from feasopt._regions.region import Region
from feasopt._requirements.limits import Limits, Listed, is_the_same
from feasopt._requirements.meaning import meaning_of
from feasopt._requirements.quantity import Linear, Slack
from feasopt._requirements.reading import read_quantity
from feasopt._requirements.requirement import Limit, Requirement
from feasopt._requirements.syntax import as_float
from feasopt.oracles import _containment, _convex
from feasopt.oracles._solver import Solver
from feasopt_solvers.errors import InputError, RegionError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Rectangles:
    """Each swept quantity's bounds and estimate, (systems, quantities)."""

    limits: Limits
    lower: Array
    value: Array
    upper: Array

    def on_limit(self, k: int, sign: float, limit: float, epsilon: float) -> Array:
        """Return the verdicts on ``sign·(quantity k - limit) ≤ 0``, to a tolerance."""
        rounding = ROUNDING * (abs(limit) + epsilon)
        least, most = (self.lower, self.upper)[:: int(sign)]
        holds = sign * (most[:, k] - limit) <= epsilon + rounding
        fails = sign * (least[:, k] - limit) > rounding - epsilon
        # Both can be so within the tolerance, where either is right: the mean's side settles it.
        holds &= ~fails | (sign * (self.value[:, k] - limit) <= rounding)
        return np.where(holds, FEASIBLE, np.where(fails, INFEASIBLE, UNDECIDED))

    def on_listed(self, limits: tuple[Listed, ...]) -> Array:
        """Return the verdicts on each limit, (limits, systems)."""
        return np.array([self.on_limit(k.quantity, k.sign, k.value, k.tolerance) for k in limits])

    def on_region(
        self, region: Region, names: tuple[str, ...], solver: Solver
    ) -> tuple[Array, Array]:
        """Return the verdicts on a region whose outputs are so named, and on each constraint."""
        body, meaning, (low, high, swept) = region._body, meaning_of(region), self._box(names)
        each = np.zeros((len(body.labels), len(low)), dtype=int)
        whole: list[Block] = []  # the constraints that the outputs' rectangles can be held against
        for place, block in body.placed():
            if not isinstance(block, Rows):
                if not swept[block.uses.any(axis=0)].all():
                    raise self._not_swept(block.labels[0])
                whole.append(block)
                continue
            for j, label in enumerate(block.labels):
                row = Rows((label,), block.A[[j]], block.b[[j]])
                stated = meaning.requirements.get(label)
                if stated and meaning.ratio_in(label):
                    each[place.start + j] = self._on_ratio(stated)
                    continue
                each[place.start + j] = self._on_row(row, names, stated.beside if stated else None)
                whole += [row] * bool(swept[row.uses[0]].all())

        used = np.any([block.uses.any(axis=0) for block in whole] or [0 * swept], axis=0)
        low, high = np.where(used, low, 0.0), np.where(used, high, 0.0)
        open_ = np.flatnonzero(
            np.isfinite(high - low).all(axis=1) & (each != INFEASIBLE).all(axis=0)
        )
        boxes = Frame((low[open_] + high[open_]) / 2, (high[open_] - low[open_]) / 2)
        if body.curved:
            curved = Body(body.curved, body.anchor)
            fit = _containment.inscribed(curved, boxes, solver, _containment.RECTANGLE)
            each[np.ix_(~body.linear, open_[fit.lower >= 1])] = FEASIBLE
        verdicts = np.where((each == INFEASIBLE).any(axis=0), INFEASIBLE, UNDECIDED)
        verdicts[(each == FEASIBLE).all(axis=0)] = FEASIBLE
        if whole and not (part := Body(tuple(whole), body.anchor)).axis_aligned:
            left = verdicts[open_] == UNDECIDED
            verdicts[open_[left][_convex.touching(part, boxes[left], solver).lower > 1]] = (
                INFEASIBLE
            )
        return verdicts, each

    def place_of(self, name: str) -> int | None:
        """Return where the quantity that some text names is among the swept ones, if it is."""
        names = [quantity.name for quantity in self.limits.quantities]
        if name in names:
            return names.index(name)
        try:
            named = read_quantity(name)
        except RegionError:
            return None
        same = (k for k, each in enumerate(self.limits.quantities) if is_the_same(each, named))
        return next(same, None)

    def _box(self, names: tuple[str, ...]) -> tuple[Array, Array, Array]:
        """Return the bounds of the outputs so named, and which of them have any."""
        places = [self.place_of(name) for name in names]
        swept, columns = np.array([k is not None for k in places]), [k or 0 for k in places]
        low, high = self.lower[:, columns], self.upper[:, columns]
        return np.where(swept, low, -np.inf), np.where(swept, high, np.inf), swept

    def _on_ratio(self, requirement: Requirement) -> Array:
        """A percentile with a ± passes at one value, and fails at another."""
        if requirement.beside is None:
            return self._on_tested(requirement, requirement.tested, None)
        wide, narrow = (
            self._on_tested(requirement, end, 0.0) for end in requirement.ends(requirement.beside)
        )
        passed = np.where(wide == FEASIBLE, FEASIBLE, UNDECIDED)
        return np.where((narrow == INFEASIBLE) & (wide != FEASIBLE), INFEASIBLE, passed)

    def _on_tested(self, requirement: Requirement, limit: Limit, epsilon: float | None) -> Array:
        for k, quantity in enumerate(self.limits.quantities):
            if factor := limit.form.times(quantity.form):
                if epsilon is None:
                    epsilon = self.limits.tolerance_of(k, requirement.quantity)
                sign = limit.sign if factor > 0 else -limit.sign
                return self.on_limit(k, sign, as_float(limit.value / factor), epsilon)
        raise self._not_swept(requirement.label)

    def _on_row(self, row: Rows, names: tuple[str, ...], beside: Slack | None) -> Array:
        a, b = row.A[0], row.b[0]
        if not a.any():
            return np.full(len(self.lower), FEASIBLE)
        fitting = []
        for k, weights, constant in self._sums(names):
            scale = a @ weights / (weights @ weights)
            if np.allclose(a, scale * weights, rtol=1e-12, atol=0):
                fitting.append((abs(np.log(abs(scale))), k, scale, constant))
        if fitting:  # Of one quantity in several scales, the nearest to the row's own is meant.
            _, k, scale, constant = min(fitting)
            epsilon = beside.distance / abs(scale) if beside else self.limits.tolerance_of(k)
            return self.on_limit(k, np.sign(scale), b / scale + constant, epsilon)
        low, high, swept = self._box(names)
        if not swept[a != 0].all():
            raise self._not_swept(row.labels[0])
        ends = np.array([low[:, a != 0], high[:, a != 0]]) * a[a != 0]
        least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        b += ROUNDING * abs(b)
        return np.where(most <= b, FEASIBLE, np.where(least > b, INFEASIBLE, UNDECIDED))

    def _sums(self, names: tuple[str, ...]) -> list[tuple[int, Array, float]]:
        """Return the quantities that are weighted sums of the outputs so named, plus a constant."""
        unit = np.eye(len(names))
        places = enumerate(map(self.place_of, names))
        found = [(k, unit[j], 0.0) for j, k in places if k is not None]
        for k, form in enumerate(quantity.form for quantity in self.limits.quantities):
            if isinstance(form, Linear) and set(form.columns) <= set(names):
                row = form.row(names)
                found.append((k, row[:-1], row[-1]))
        return found

    def _not_swept(self, label: str) -> InputError:
        known = ", ".join(quantity.name for quantity in self.limits.quantities)
        return InputError(
            f"The sweep has no bounds that bear on {label!r}. It has them for {known}. Add that "
            "quantity to the sweep; with a store, no replication is run twice."
        )
