"""Upper bounds on one system's objective less each other's, on the replications that both have.

Claim. For any two systems, the true difference is ever above its bound with chance at most β.

Proof. The differences of replications with the same number are independent of each other, and have
that mean, whether or not the streams are common. So Student's test applies to them at all sample
sizes together. A difference of two ratios is treated so to first order, which is approximate unless
their denominators are constants.

The pairs are a run of their own, in which the leader is the baseline. So every guard watches the
differences, and both of their parts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from feasopt._evidence.bounds import Bounds
from feasopt._evidence.moments import Batch
from feasopt._evidence.student import Student
from feasopt._evidence.tally import JUMP_SPREADS
from feasopt._procedures.selecting.history import History, numbered
from feasopt._procedures.selecting.scores import Scores
from feasopt._regions.constraints import Rows
from feasopt._requirements.meaning import Meaning, everywhere
from feasopt._requirements.quantity import Ratio
from feasopt_solvers.program import Array

# The pairs are replayed in parts of about this many rows, which bounds the memory that it takes.
_REPLAYED_AT_ONCE = 2**18
# Two systems that have fallen out of step can differ by about this many of their own spreads. That
# is allowed for until a pair has enough replications to show a 4% event, nineteen times in twenty.
_OUT_OF_STEP, _SEEN_IN_STEP = 6.0, 75
# It counts as a jump if it is this many of the differences' spreads, which noise does not reach.
_FAR_SHARPER = 5 * JUMP_SPREADS
# A ratio is nearly linear, and so can be paired, once its denominator is known to this share.
_SHARP_DENOMINATOR = 0.25


class Differences:
    """``mean`` and ``upper`` are those of the ``leader``'s objective less each system's.

    ``columns`` are the outputs that the ``history`` keeps.
    """

    def __init__(
        self, scores: Scores, history: History, columns: list[int], leader: int, test: Student
    ) -> None:
        self.scores, self.history, self.columns, self.leader = scores, history, columns, leader
        self.test, run, ranges = test, scores.run, scores.bounds.record.ranges
        own = [ranges.outputs[j] for j in columns]
        region = everywhere(2 * len(own), [*own, *(f"the leader's {name}" for name in own)])
        origins = [scores.form.origin(name) for name in own]
        origins += [replace(origin, of_baseline=True) for origin in origins]
        region._meaning = Meaning(dict(zip(region.names or (), origins, strict=True)))
        self.pairs = run._beside(region, baseline=leader)

        weights = scores.row[columns]
        row = Rows((scores.name,), np.append(-weights, weights)[None], np.zeros(1))
        bounds = {name: tuple(ranges.given[:, j]) for name, j in zip(own, columns, strict=True)}
        constants = [name for name, j in zip(own, columns, strict=True) if ranges.promised[j]]
        self.bounds = Bounds(self.pairs, row, (test, test), bounds, constants)
        self.mean, self.upper = np.zeros(len(run.n)), np.full(len(run.n), np.inf)

    @property
    def n(self) -> Array:
        return self.pairs.n

    def look(self, shared: Array, within: float, first_stage: int) -> None:
        """Bring each pair up to so many ``shared`` replications, and bound its difference."""
        sampled = np.flatnonzero(shared > self.n)
        # The first part is the first stage, whose spread says what is a jump.
        self._replay(sampled, np.minimum(shared[sampled], first_stage))
        self._replay(sampled, shared[sampled])
        if not self.n.any():
            return
        typical = self.scores.parts(self.scores.run.mean(np.array([self.leader])))[1].clip(0)
        hidden = self._hidden_jumps()
        changed = np.flatnonzero((hidden != self.bounds.hidden[0]) & (self.n > 0))
        self.bounds.hidden[0], sampled = hidden, np.union1d(sampled, changed)
        reopened = self.bounds.look(sampled, within * typical, np.array([np.inf]))
        systems = np.union1d(sampled, reopened)
        mean, upper = self.bounds.mean[0, systems], self.bounds.upper[0, systems]
        if isinstance(self.scores.form, Ratio):
            mean, upper = self._of_ratios(systems, upper - mean)
        self.mean[systems], self.upper[systems] = mean, upper

    def _replay(self, systems: Array, ends: Array) -> None:
        while (behind := ends > self.n[systems]).any():
            systems, ends = systems[behind], ends[behind]
            counts = np.minimum(ends - self.n[systems], _REPLAYED_AT_ONCE)
            part = slice(max(int(np.searchsorted(np.cumsum(counts), _REPLAYED_AT_ONCE)), 1))
            numbers = numbered(self.n[systems[part]], counts[part])
            sides = np.repeat(systems[part], counts[part]), np.full(len(numbers), self.leader)
            rows = np.hstack([self.history.rows(side, numbers) for side in sides])
            self.pairs._absorb(Batch(systems[part], counts[part], rows))

    def _hidden_jumps(self) -> Array:
        """A jump that the leader may be hiding, or a drop that a rival may, raises the difference.

        On common streams, one that a system has shown is in the differences already, and may well
        have cancelled there. But where the differences are far sharper than the outputs, a run in
        which the two fall out of step would be a jump too.
        """
        record, everyone = self.scores.bounds.record, self.scores.run.systems
        rise, drop = (record.jumps(way, everyone)[0] for way in ("above", "below"))
        if self.scores.run.common:
            rise, drop = rise - record.along.rise[:, 0], drop - record.along.drop[:, 0]
        if self.scores.run.common and self.test.sequential:  # Recorded data cannot be added to.
            apart = _OUT_OF_STEP * record.along.spread[:, 0]
            sharp = apart > _FAR_SHARPER * self.bounds.record.along.spread[:, 0]
            drop = np.maximum(drop, apart * (sharp & (self.n < _SEEN_IN_STEP)))
        return np.maximum(drop, max(rise[self.leader], 0.0))

    def _of_ratios(self, systems: Array, guarded: Array) -> tuple[Array, Array]:
        """Return the difference and its bound, by the delta method and the guards' addition."""
        scores, n, cov = self.scores, self.n[systems], np.nan_to_num(self.pairs.cov(systems))
        values, belows, slopes = [], [], []
        for side in np.hsplit(self.pairs.mean(systems), 2):
            means = np.zeros((len(systems), scores.run.region.dim))
            means[:, self.columns] = side
            value, below = scores.parts(means)
            values.append(np.where(below > 0, value, 0.0))
            belows.append(np.where(below > 0, below, np.nan))
            slope = scores.above[self.columns] - values[-1][:, None] * scores.below[self.columns]
            slopes.append(slope / belows[-1][:, None])

        def margin(direction: Array) -> Array:
            variance = np.einsum("sm,smn,sn->s", direction, cov, direction)
            return self.test.boundary(n) * np.sqrt(variance.clip(0) / n)

        with np.errstate(invalid="ignore"):
            plain = margin(np.broadcast_to(self.bounds.record.body.rows.A, cov.shape[:2]))
            added = np.maximum(guarded - plain, 0.0) / np.minimum(*belows)
            first_order = margin(np.hstack([-slopes[0], slopes[1]]))
            # A denominator may be smaller than it looks by this share, which widens the margin.
            rows = np.kron(np.eye(2), scores.below[self.columns])
            doubts = (margin(np.broadcast_to(row, cov.shape[:2])) for row in rows)
            doubt = np.max([d / below for d, below in zip(doubts, belows, strict=True)], axis=0)
            shrunk = np.where(doubt < _SHARP_DENOMINATOR, 1 - doubt, np.nan)
            upper = values[1] - values[0] + first_order / shrunk + added
        return values[1] - values[0], np.nan_to_num(upper, nan=np.inf, posinf=np.inf)
