"""Everything that a run has shown along its constraints, from which summaries are drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from feasopt._evidence.guards import PATIENCE
from feasopt._evidence.moments import Batch, Statistics
from feasopt._evidence.parts import Parts
from feasopt._evidence.ranges import Ranges
from feasopt._evidence.summary import NOTHING, NOWHERE, Summary, Tail
from feasopt._evidence.tally import Tally
from feasopt._evidence.witnesses import Witnesses, whole_range
from feasopt._inputs.checks import ROUNDING
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array

# A witness's bulk may be this many spreads past the limit. The spread is that of a tame system,
# the study's lower quartile, so that a near miss is heard and a wild design is not.
_NEAR_MISS = 3.0
# A system that is further off is still heard for a while, if its spread is within this factor.
_AS_TAME = 3.0
_GROUP, _COVARIANCES_IN_A_GROUP = 4096, 2**22


@dataclass(frozen=True, eq=False)
class Sample:
    """Some systems' means, (s, m), with a summary along the constraints.

    A curved region also needs the constraints' ``normals`` at the means, (s, k, m), and summaries
    along the outputs: as witnesses ``inside`` the region see them, and as those ``outside`` do.
    """

    systems: Array
    mean: Array
    along: Summary
    normals: Array | None = None
    inside: Summary | None = None
    outside: Summary | None = None

    def at(self, n: Array) -> Self:
        """Return the same statistics, as if they came from n replications."""
        return self._changed(lambda summary: replace(summary, n=n))

    def take(self, index: Array) -> Self:
        normals = None if self.normals is None else self.normals[index]
        taken = self._changed(lambda summary: summary.take(index))
        return replace(taken, systems=self.systems[index], mean=self.mean[index], normals=normals)

    def _changed(self, change: Any) -> Self:
        summaries = {name: getattr(self, name) for name in ("along", "inside", "outside")}
        return replace(self, **{name: change(s) for name, s in summaries.items() if s is not None})


class Record:
    """Watches a run's replications. Call ``hear`` after each round, and then draw samples.

    A curved constraint is followed along its normal at the system's first-stage mean. A jump that
    is square to that normal would go unseen, so the outputs are then followed too.
    """

    def __init__(self, statistics: Statistics, body: Body, bounds: Any, constant: Any) -> None:
        self.statistics, self.body = statistics, body
        self.ranges = Ranges(statistics, bounds, constant)
        count = len(statistics.n)
        self.along = Tally(count, len(body.labels))
        self.outputs: Tally | None = None
        self._parts: list[Parts] = []
        if not body.axis_aligned:
            kinds = (Parts.outputs, Parts.differences)
            self._parts = list(filter(None, (of(statistics, self.ranges, body) for of in kinds)))
            self.outputs = self._parts[0].tally
        # The commonest region, an upper limit on each output, needs no product with its rows.
        self._plain = np.array_equal(body.rows.A, np.eye(body.dim))
        self._first_mean = np.zeros((count, body.dim))
        self._first_normals = np.zeros((count, len(body.curved), body.dim))
        self._witnesses: dict[str, Witnesses] = {}
        self._tame_spread, self._tame_among = np.zeros(len(body.labels)), 0
        self._range: dict[Tally, Array] = {}
        statistics.watch(self._observe)

    def hear(self, upper: Array, lower: Array) -> Array | None:
        """Gather the witnesses for claims that g is below ``upper``, and above ``lower``.

        Returns the (systems, constraints) whose margins may have grown, or None if there are none.
        """
        tally, uses = self.along, self.body.uses
        # Systems may come a few at a time, and the first of them may all be wild.
        if np.count_nonzero(self.statistics.n) >= 2 * self._tame_among:
            spreads = tally.spread[self.statistics.n > 0]
            self._tame_spread = np.quantile(spreads, 0.25, axis=0, method="lower")
            self._tame_among = len(spreads)
        notable = np.any([tally.notable, *(each.tally.notable for each in self._parts)], axis=0)
        systems, near = np.flatnonzero(notable), _NEAR_MISS * self._tame_spread
        bulk = tally.origin[systems] + tally.median[systems]
        low, high = bulk <= upper + near, bulk >= lower - near
        tame, doubts = tally.spread[systems] <= _AS_TAME * self._tame_spread, []
        for way, heard in (("above", low), ("below", high)):
            doubts.append(self._heard(way, tally, systems, heard, way == "above"))
            far = self._heard(f"far {way}", tally, systems, tame & ~heard, way == "above")
            doubts.append(None if far is None else far & (self.statistics.n < PATIENCE)[:, None])
            for parts in self._parts:
                parts.hear(way, systems, heard)
        if self.body.curved and self.outputs is not None:
            curved = ~self.body.linear
            sides: dict[str, Any] = {
                "inside": low[:, curved].all(axis=1),
                "outside": high[:, curved].any(axis=1),
            }
            for side, heard in sides.items():
                for way in ("above", "below"):
                    found = self._heard(
                        f"{side} {way}", self.outputs, systems, heard[:, None], way == "above"
                    )
                    doubts.append(None if found is None else found @ uses.T & curved)
        if (doubted := self.ranges.review()).any():
            doubts.append(np.broadcast_to(uses @ doubted, tally.spread.shape))
        self._range.clear()
        raised = [doubt for doubt in doubts if doubt is not None]
        return np.any(raised, axis=0) & (self.statistics.n > 0)[:, None] if raised else None

    def groups(self, systems: Array) -> list[Array]:
        """Split systems into groups whose samples stay in the processor's cache."""
        size = max(1, min(_GROUP, _COVARIANCES_IN_A_GROUP // self.body.dim**2))
        return [systems[first : first + size] for first in range(0, len(systems), size)]

    def sample(self, systems: Array) -> Sample:
        body, n = self.body, self.statistics.n[systems]
        mean, (sd, skewness) = self.statistics.mean(systems), self.along.moments(systems, n)
        normals = None
        if body.curved:
            cuts = body.tangents(Frame(mean, np.nan_to_num(self.statistics.std(systems))))
            g, normals = cuts.c.T.copy(), cuts.normals
            variance = np.einsum("skm,smn,skn->ks", normals, self.covariance(systems), normals)
            sd[~body.linear] = np.sqrt(np.maximum(variance, 0.0))[~body.linear]
        else:
            g = body.rows.A @ mean.T - body.rows.b[:, None]
        if not sd.all():
            # A quantity that never varies, and is on its limit but for rounding, is on it.
            g *= (sd > 0) | (np.abs(g) > self.along.rounding[systems].T)

        declared, binary, rooms = self._ranged(systems, mean, normals)
        above, below = (
            self._tail(way, self.along, systems, room, ~(declared | binary))
            for way, room in zip(("above", "below"), rooms, strict=True)
        )
        counted = (
            declared & (body.uses @ self.ranges.counted)[:, None] if declared.any() else NOWHERE
        )
        along = Summary(n, g, sd, skewness, declared, binary, above, below, counted)
        if not body.curved:
            return Sample(systems, mean, along)
        sides = (self._of_outputs(side, systems, mean) for side in ("inside", "outside"))
        return Sample(systems, mean, along, normals, *sides)

    def jumps(self, way: str, systems: Array) -> Array:
        """Return the jump, ``"above"`` or ``"below"``, that each system may be hiding."""
        found = self._witnesses[way].jump(self.along, systems)
        return np.broadcast_to(found, (len(self.body.labels), len(systems)))

    def is_exact(self, systems: Array) -> Array:
        """Which systems have only exact tests: for bounds, or for outputs seen to be 0 and 1."""
        indicators = self.ranges.binary(systems) & ~self.statistics.still(systems)
        return ~(~(self.ranges.exact | indicators) @ self.body.uses.any(axis=0))

    def shown_by_any(self, systems: Array) -> tuple[Array, Array]:
        """Return the upward and the downward jump that any system has shown, heard or not."""
        tally, everyone = self.along, np.flatnonzero(self.along.notable)
        above, below = (
            Witnesses.among(tally, everyone, ~NOWHERE, upward, common=False).shown(tally, systems)
            for upward in (True, False)
        )
        return above, below

    def covariance(self, systems: Array) -> Array:
        """Return one replication's covariance; zero where it cannot yet be estimated."""
        return np.nan_to_num(self.statistics.cov(systems))

    def _observe(self, batch: Batch) -> None:
        body, systems = self.body, batch.systems
        self.ranges.observe(batch)
        if (fresh := self.statistics.n[systems] == batch.counts).any():
            mean = self._first_mean[systems[fresh]] = self.statistics.mean(systems[fresh])
            sd = np.nan_to_num(self.statistics.std(systems[fresh]))
            size = ROUNDING * (np.abs(mean) + sd)
            if body.curved:
                cuts = body.tangents(Frame(mean, sd))
                self._first_normals[systems[fresh]] = cuts.normals[:, ~body.linear]
                g, rounding = cuts.c, np.einsum("skm,sm->sk", np.abs(cuts.normals), size)
            else:
                g, rounding = body.rows.values(mean), size @ np.abs(body.rows.A).T

        origin = np.ascontiguousarray(self._first_mean.take(systems, axis=0).T)
        moves = batch._repeat(origin)
        np.subtract(batch.rows.T, moves, out=moves)
        y = self._project(batch, moves)
        if fresh.any():
            self.along.begin(batch, y, fresh, g, rounding)
        self.along.add(batch, y)
        for parts in self._parts:
            if fresh.any():
                parts.begin(batch, moves, fresh, mean, size)
            parts.add(batch, moves)

    def _project(self, batch: Batch, moves: Array) -> Array:
        """Return what moves of the outputs, (m, N), add to each constraint."""
        if not self.body.curved:
            return moves if self._plain else self.body.rows.A @ moves
        y = np.empty((len(self.body.labels), len(batch.rows)))
        y[self.body.linear] = self.body.rows.A @ moves
        normals = batch._repeat(self._first_normals[batch.systems].transpose(1, 2, 0))
        y[~self.body.linear] = np.einsum("kmn,mn->kn", normals, moves)
        return y

    def _heard(
        self, key: str, tally: Tally, systems: Array, heard: Array, upward: bool
    ) -> Array | None:
        """Keep new testimony. If it has grown much, return whom it concerns."""
        now = Witnesses.among(tally, systems, heard, upward, self.statistics.common)
        self._witnesses[key], reviewed = now, self._witnesses.setdefault(f"{key}, reviewed", now)
        if not (grown := now.outgrow(reviewed)).any():
            return None
        self._witnesses[f"{key}, reviewed"] = now
        return now.concern(tally) & grown

    def _ranged(
        self, systems: Array, mean: Array, normals: Array | None
    ) -> tuple[Array, Array, tuple[Array, Array]]:
        """Return a summary's ``declared`` and ``binary``, and the room above and below."""
        ranges, body = self.ranges, self.body
        if not ranges.any_ranged(systems):
            return NOWHERE, NOWHERE, (NOTHING, NOTHING)
        known = ranges.declared | ranges.constant
        declared = (~(body.uses @ ~known) & body.linear)[:, None]
        binary = ~(body.uses @ ~(known | ranges.binary(systems)).T) & body.linear[:, None]
        if normals is None:
            normals = np.broadcast_to(body.rows.A, (len(systems), *body.rows.A.shape))
        rising, falling = np.maximum(normals, 0.0), np.maximum(-normals, 0.0)
        up, down = ranges.room(systems, mean)
        above, below = (
            np.einsum("skm,sm->ks", rising, one) + np.einsum("skm,sm->ks", falling, other)
            for one, other in ((up, down), (down, up))
        )
        return declared, binary & ~declared, (above, below)

    def _tail(self, key: str, tally: Tally, systems: Array, room: Array, mixed: Array) -> Tail:
        """Where only some of a direction's outputs have a range, that room counts as a jump."""
        witnesses = self._witnesses[key]
        jump = witnesses.jump(tally, systems)
        if room.any():
            jump = np.maximum(jump, room * mixed)
        guess = self._guess(witnesses, tally, systems)
        if tally is self.along:
            far = self._witnesses[f"far {key}"].shown(tally, systems)
            guess = reduce(np.maximum, (each.guess(key, systems) for each in self._parts), guess)
            guess = np.maximum(guess, far)
        return Tail(jump, guess, room)

    def _guess(self, witnesses: Witnesses, tally: Tally, systems: Array) -> Array:
        if tally.spread.take(systems, axis=0).all():
            return NOTHING
        if tally not in self._range:
            self._range[tally] = whole_range(tally, self.statistics.n > 0, self.statistics.common)
        unknown = ~(self.ranges.declared | self.ranges.constant)
        if tally is self.along:
            unknown = self.body.uses @ unknown
        return np.where(
            witnesses.unproven(tally, systems) & unknown[:, None], self._range[tally], 0.0
        )

    def _of_outputs(self, side: str, systems: Array, mean: Array) -> Summary:
        assert self.outputs is not None
        n = self.statistics.n[systems]
        above, below = (
            self._tail(f"{side} {way}", self.outputs, systems, room.T, ~NOWHERE)
            for way, room in zip(("above", "below"), self.ranges.room(systems, mean), strict=True)
        )
        sd, skewness = self.outputs.moments(systems, n)
        return Summary(n, mean.T, sd, skewness, NOWHERE, NOWHERE, above, below)
