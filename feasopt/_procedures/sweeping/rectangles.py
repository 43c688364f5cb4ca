"""From a sweep's rectangles to verdicts on a region, which may be chosen after looking.

If each system's rectangle holds its true means, then one that fits in a region shows them inside,
and one that misses it shows them outside. That is so for every region at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from feasopt._inputs.checks import ROUNDING
from feasopt._procedures.protocol import FEASIBLE, INFEASIBLE, UNDECIDED
from feasopt._regions.body import Body
from feasopt._regions.constraints import Rows
from feasopt._regions.frame import Frame
from feasopt._regions.region import display_names
from feasopt._requirements.derived import Ratio
from feasopt._requirements.limits import Limit, Limits, unspaced
from feasopt.oracles import _containment, _convex
from feasopt.oracles._solver import Solver
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Rectangles:
    """Each swept quantity's bounds and estimate, (systems, quantities)."""

    limits: Limits
    lower: Array
    value: Array
    upper: Array

    def on_limit(self, k: int, sign: float, limit: float) -> Array:
        """Return the verdicts on ``sign·(quantity k - limit) ≤ 0``, to its tolerance."""
        epsilon = self.limits.quantities[k].tolerance
        rounding = ROUNDING * (abs(limit) + epsilon)
        least, most = (self.lower, self.upper)[:: int(sign)]
        holds = sign * (most[:, k] - limit) <= epsilon + rounding
        fails = sign * (least[:, k] - limit) > rounding - epsilon
        # Both can be so within the tolerance, where either is right: the mean's side settles it.
        holds &= ~fails | (sign * (self.value[:, k] - limit) <= rounding)
        return np.where(holds, FEASIBLE, np.where(fails, INFEASIBLE, UNDECIDED))

    def on_listed(self, limits: tuple[Limit, ...]) -> Array:
        """Return the verdicts on each limit, (limits, systems)."""
        return np.array([self.on_limit(each.quantity, each.sign, each.value) for each in limits])

    def on_region(self, body: Body, names: tuple[str, ...], solver: Solver) -> tuple[Array, Array]:
        """Return the verdicts on a region whose outputs are so named, and on each constraint."""
        low, high, swept = self._box(names)
        each = np.zeros((len(body.labels), len(low)), dtype=int)
        whole = []  # the blocks that the outputs' rectangles can be held against
        for place, block in body.placed():
            if swept[block.uses.any(axis=0)].all() and not isinstance(block, Ratio):
                whole.append(block)
            if block.kind == "linear":
                rows = range(len(block.labels))
                each[place] = [self._on_row(cast(Rows, block), j, names) for j in rows]
            elif block not in whole:
                raise self._not_swept(block.labels[0])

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
        """Return where a quantity is among the swept ones, if it is."""
        for spelled in (str, unspaced):
            names = [spelled(quantity.name) for quantity in self.limits.quantities]
            if spelled(name) in names:
                return names.index(spelled(name))
        return None

    def _box(self, names: tuple[str, ...]) -> tuple[Array, Array, Array]:
        """Return the bounds of the outputs so named, and which of them have any."""
        places = [self.place_of(name) for name in names]
        swept, columns = np.array([k is not None for k in places]), [k or 0 for k in places]
        low, high = self.lower[:, columns], self.upper[:, columns]
        return np.where(swept, low, -np.inf), np.where(swept, high, np.inf), swept

    def _on_row(self, block: Rows, j: int, names: tuple[str, ...]) -> Array:
        a, b = block.A[j], block.b[j]
        if isinstance(block, Ratio):
            if (k := self.place_of(block.quantity.name)) is None:
                raise self._not_swept(block.labels[j])
            return self.on_limit(k, block.sign, block.limit)
        if not a.any():
            return np.full(len(self.lower), FEASIBLE)
        for k, weights, constant in self._sums(names):
            scale = a @ weights / (weights @ weights)
            if np.allclose(a, scale * weights, rtol=1e-12, atol=0):
                return self.on_limit(k, np.sign(scale), b / scale + constant)
        low, high, swept = self._box(names)
        if not swept[a != 0].all():
            raise self._not_swept(block.labels[j])
        ends = np.array([low[:, a != 0], high[:, a != 0]]) * a[a != 0]
        least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        b += ROUNDING * abs(b)
        return np.where(most <= b, FEASIBLE, np.where(least > b, INFEASIBLE, UNDECIDED))

    def _sums(self, names: tuple[str, ...]) -> list[tuple[int, Array, float]]:
        """Return the quantities that are weighted sums of the outputs so named, plus a constant."""
        unit = np.eye(len(names))
        places = enumerate(map(self.place_of, names))
        found = [(k, unit[j], 0.0) for j, k in places if k is not None]
        own = display_names(self.limits.region.names, self.limits.region.dim)
        for k, block in enumerate(quantity.block for quantity in self.limits.quantities):
            terms = {name: weight for name, weight in zip(own, block.A[0], strict=True) if weight}
            if not isinstance(block, Ratio) and set(terms) <= set(names):
                found.append((k, np.array([terms.get(name, 0.0) for name in names]), -block.b[0]))
        return found

    def _not_swept(self, label: str) -> InputError:
        known = ", ".join(quantity.name for quantity in self.limits.quantities)
        return InputError(
            f"The sweep has no bounds that bear on {label!r}. It has them for {known}. Add that "
            "quantity to the sweep; with a store, no replication is run twice."
        )
