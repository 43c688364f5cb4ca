"""The parts of a constraint, which may never have varied though the constraint has.

In ``lost - 0.01·arrivals`` the arrivals' noise hides a loss that has always been zero. In
``served - 0.99·arrivals`` what has never varied is the difference, and so it is in
``cost - 1.05·baseline(cost)`` on common streams. So the guard against little variation watches each
output, and each such difference.
"""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch, Statistics
from feasopt._evidence.ranges import Ranges
from feasopt._evidence.summary import NOTHING
from feasopt._evidence.tally import Tally
from feasopt._evidence.witnesses import Witnesses, whole_range
from feasopt._regions.body import Body
from feasopt._requirements.meaning import meaning_of
from feasopt_solvers.program import Array


class Parts:
    """Each of the ``directions``, (parts, outputs), is a part, which ``tally`` follows.

    ``effect``, (constraints, parts), is how far a constraint moves when a part moves by one.
    """

    def __init__(
        self, statistics: Statistics, ranges: Ranges, directions: Array, effect: Array
    ) -> None:
        self.statistics, self.ranges = statistics, ranges
        self.directions, self.effect = directions, effect
        self.tally = Tally(len(statistics.n), len(directions))
        self._of_outputs = np.array_equal(directions, np.eye(directions.shape[1]))
        self._witnesses: dict[str, Witnesses] = {}
        self._range: Array | None = None

    @classmethod
    def outputs(cls, statistics: Statistics, ranges: Ranges, body: Body) -> Parts:
        """A curved constraint has no fixed weights, so it heeds only a guess without end."""
        effect = body.uses * np.finfo(float).tiny
        effect[body.linear] = np.abs(body.rows.A)
        return cls(statistics, ranges, np.eye(body.dim), effect)

    @classmethod
    def differences(cls, statistics: Statistics, ranges: Ranges, body: Body) -> Parts | None:
        """Each output less the baseline's, and each row's positive terms less its negative ones."""
        A, unit, region = body.rows.A, np.eye(body.dim), statistics.region
        signs = np.sign(A[(A > 0).any(axis=1) & (A < 0).any(axis=1)])
        paired = [unit[own] - unit[its] for own, its in meaning_of(region).pairs(region.names)]
        found = np.vstack([signs, *paired])
        leading = found[np.arange(len(found)), (found != 0).argmax(axis=1)]
        directions = np.unique(found * leading[:, None] + 0.0, axis=0)
        effect = np.zeros((len(body.labels), len(directions)))
        for p, direction in enumerate(directions):
            weights = (A * direction)[:, direction != 0]
            holds_it = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
            # A row that is just this difference is watched already.
            holds_it &= (np.ptp(weights, axis=1) > 0) | A[:, direction == 0].any(axis=1)
            effect[body.linear, p] = np.abs(weights).max(axis=1) * holds_it
        kept = effect.any(axis=0)
        return cls(statistics, ranges, directions[kept], effect[:, kept]) if kept.any() else None

    def begin(self, batch: Batch, moves: Array, fresh: Array, mean: Array, rounding: Array) -> None:
        """Take the ``fresh`` systems' bulks. ``moves`` are from their means, (outputs, rows)."""
        origin, sizes = mean @ self.directions.T, rounding @ np.abs(self.directions).T
        self.tally.begin(batch, self._along(moves), fresh, origin, sizes)

    def add(self, batch: Batch, moves: Array) -> None:
        self.tally.add(batch, self._along(moves))

    def hear(self, way: str, systems: Array, heard: Array) -> None:
        """The witnesses for a constraint, (systems, constraints), are those for its parts."""
        for_parts, common = heard @ (self.effect > 0), self.statistics.common
        self._witnesses[way] = Witnesses.among(self.tally, systems, for_parts, True, common)
        self._range = None

    def guess(self, way: str, systems: Array) -> Array:
        """Return the jump to allow for in each constraint, (constraints, systems)."""
        if self.tally.spread.take(systems, axis=0).all():
            return NOTHING
        if self._range is None:
            self._range = whole_range(self.tally, self.statistics.n > 0, self.statistics.common)
        unproven = self._witnesses[way].unproven(self.tally, systems) & self._doubtful(systems)
        guess = np.zeros((len(self.effect), len(systems)))
        for p in np.flatnonzero(unproven.any(axis=1)):
            rows = np.flatnonzero(self.effect[:, p])
            sizes = np.where(unproven[p], self.effect[rows, p, None] * self._range[p], 0.0)
            guess[rows] = np.maximum(guess[rows], sizes)
        return guess

    def _along(self, moves: Array) -> Array:
        return moves if self._of_outputs else self.directions @ moves

    def _doubtful(self, systems: Array) -> Array:
        """Which parts could vary unseen, (parts, systems). The baseline is always like itself."""
        ranges, uses = self.ranges, self.directions != 0
        doubtful = ((uses @ ~ranges.declared) & ~(uses @ ranges.constant))[:, None]
        return doubtful if self._of_outputs else doubtful & (systems != self.statistics.baseline)
