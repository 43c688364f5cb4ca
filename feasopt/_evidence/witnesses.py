"""What the systems of a study have shown of rare jumps, for each to be judged by.

They share a simulator, so a jump that one has shown, another may be hiding. Only systems whose bulk
is on the side that a verdict would claim are witnesses for it: a wild, hopeless design must not tax
the good ones. One that is past the limit but no wilder than the rest is heard too, until the system
that is judged has had its own chance to show the jump.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feasopt._evidence.summary import NOTHING
from feasopt._evidence.tally import JUMP_SPREADS, Tally
from feasopt_solvers.program import Array

# The largest of fewer departures from a usual value says little of the next one's size.
ENOUGH_DEPARTURES = 5
# Systems are judged afresh when a jump has grown by this factor, and not at every new record.
_WORTH_A_REVIEW = 1.05
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The testimony on one side of the data. Arrays are (directions, 1).

    Attributes
    ----------
    upward
        Whether the jumps are upward ones.
    height, excess
        The greatest jump: its distance from its own system's median, and the part that counts.
    either_way
        The greatest departure, up or down, of a system that is mostly one value.
    departures
        How many departures such systems have shown.
    """

    upward: bool
    height: Array
    excess: Array
    either_way: Array
    departures: Array

    @classmethod
    def among(
        cls, tally: Tally, systems: Array, heard: Array, upward: bool, common: bool
    ) -> Witnesses:
        """Gather the jumps of these systems, in the directions (systems, directions) heard.

        On ``common`` streams they may all have shown the same few departures.
        """
        spread, rise, drop = tally.spread[systems], tally.rise[systems], tally.drop[systems]
        height = rise if upward else drop
        excess = _beyond(JUMP_SPREADS * spread, height)

        def greatest(values: Array, where: Array) -> Array:
            return values.max(axis=0, where=heard & where, initial=0.0)[:, None]

        return cls(
            upward,
            greatest(height, excess > 0),
            greatest(excess, excess > 0),
            greatest(np.maximum(rise, drop), spread == 0),
            (np.max if common else np.sum)(tally.departures[systems] * heard, axis=0, initial=0)[
                :, None
            ],
        )

    def jump(self, tally: Tally, systems: Array) -> Array:
        """Return the jump that each system may be hiding, (directions, systems).

        It counts only as far as it lies beyond the reach of both bulks, the witness's and the
        system's own. A system that has never varied allows for a departure either way.
        """
        reach = JUMP_SPREADS * tally.spread.take(systems, axis=0).T
        # Most systems have shown nothing, and their bulks reach past every jump.
        concerned = (reach < self.height).any(axis=0) | tally.notable[systems]
        if not concerned.any():
            return NOTHING
        jump, systems, reach = np.zeros(reach.shape), systems[concerned], reach[:, concerned]
        heard = np.minimum(_beyond(reach, self.height), self.excess)
        own = _beyond(reach, (tally.rise if self.upward else tally.drop)[systems].T)
        still = (reach == 0) & (tally.departures.take(systems, axis=0).T == 0)
        jump[:, concerned] = np.maximum(np.maximum(heard, own), still * self.either_way)
        return jump

    def shown(self, tally: Tally, systems: Array) -> Array:
        """Return just the witnesses' jump, as far as it lies beyond each system's own bulk."""
        if not self.height.any():
            return NOTHING
        reach = JUMP_SPREADS * tally.spread.take(systems, axis=0).T
        return np.minimum(_beyond(reach, self.height), self.excess)

    def unproven(self, tally: Tally, systems: Array) -> Array:
        """Which systems are mostly one value, with too few departures to size the next by."""
        seen = np.maximum(tally.departures.take(systems, axis=0).T, self.departures)
        return (tally.spread.take(systems, axis=0).T == 0) & (seen < ENOUGH_DEPARTURES)

    def outgrow(self, earlier: Witnesses) -> Array:
        """Return the directions in which more has been shown than before."""
        pairs = (
            (self.height, earlier.height),
            (self.excess, earlier.excess),
            (self.either_way, earlier.either_way),
        )
        return np.any([now[:, 0] > _WORTH_A_REVIEW * then[:, 0] for now, then in pairs], axis=0)

    def concern(self, tally: Tally) -> Array:
        """Which systems this testimony bears on, (systems, directions)."""
        return JUMP_SPREADS * tally.spread < np.maximum(self.height, self.either_way).T


def _beyond(reach: Array, height: Array) -> Array:
    """Return the part of a jump that counts: none within a bulk's reach, and nearly all far out."""
    return height * (1 - (np.minimum(reach, height) / (height + _TINY)) ** 2)


def whole_range(tally: Tally, sampled: Array, common: bool) -> Array:
    """Return the range of values over all systems, (directions, 1), if they have varied enough.

    It is a poor guess at a jump, since a hopeless design may set it, but better than none.
    """
    spread, middle = tally.spread[sampled], tally.origin[sampled] + tally.median[sampled]
    reach = 2 * spread  # holds most of a bulk whose extremes were not worth recording
    top = (middle + np.maximum(tally.rise[sampled], reach)).max(axis=0)
    bottom = (middle - np.maximum(tally.drop[sampled], reach)).min(axis=0)
    departures = (np.max if common else np.sum)(tally.departures, axis=0)
    varied = spread.any(axis=0) | (departures >= ENOUGH_DEPARTURES)
    return np.where(varied, top - bottom, np.inf)[:, None]
