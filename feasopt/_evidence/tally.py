"""Running statistics of every system along a few directions, in memory that n does not add to."""

from __future__ import annotations

import numpy as np
import scipy

from feasopt._evidence.moments import Batch
from feasopt_solvers.program import Array

# A value this many spreads from the median is a jump. Normal data show next to none.
JUMP_SPREADS = 8.0
# The spread leaves out this share of the first stage at each end. Quartiles of twenty values are
# so noisy that one normal system in a thousand would seem to jump.
_TRIMMED = 1 / 8


class Tally:
    """Arrays are (systems, directions). Values are measured from each system's ``origin``.

    A system's *bulk* is the ``median`` and the ``spread`` of its first stage. The spread is scaled
    to estimate a normal standard deviation, and is zero if the data are mostly one value. For such
    a system, ``departures`` counts the other values. ``rise`` and ``drop`` are how far a notable
    system has strayed above and below its median.
    """

    def __init__(self, count: int, width: int) -> None:
        self.sums = np.zeros((count, 4, width))
        self.origin, self.median, self.spread, self.rounding = np.zeros((4, count, width))
        self.rise, self.drop = np.zeros((2, count, width))
        self.departures = np.zeros((count, width), dtype=np.int32)
        # The systems that have jumped or are mostly one value. Only they can warn the others.
        self.notable = np.zeros(count, dtype=bool)

    def begin(self, batch: Batch, y: Array, fresh: Array, origin: Array, rounding: Array) -> None:
        """Take the bulk of the batch's ``fresh`` systems, from the values y (directions, rows)."""
        systems, starts, counts = batch.systems[fresh], batch.starts[fresh], batch.counts[fresh]
        self.origin[systems], self.rounding[systems] = origin, rounding
        for n in np.unique(counts).tolist():
            alike = counts == n
            ordered = np.sort(y.take(starts[alike, None] + np.arange(n), axis=1), axis=-1)
            cut = int(_TRIMMED * (n - 1) + 0.5)
            normal_range = -2 * scipy.special.ndtri((cut + 0.625) / (n + 0.25)) or 1.0  # by Blom
            width = (ordered[..., n - 1 - cut] - ordered[..., cut]).T
            self.spread[systems[alike]] = width * (width > rounding[alike]) / normal_range
            self.median[systems[alike]] = (ordered[..., (n - 1) // 2] + ordered[..., n // 2]).T / 2

    def add(self, batch: Batch, y: Array) -> None:
        systems, power, powers = batch.systems, y * y, np.empty((4, len(y), len(batch.systems)))
        powers[0], powers[1] = batch._sum(y), batch._sum(power)
        for k in (2, 3):  # in place, which keeps them in the processor's cache
            power *= y
            powers[k] = batch._sum(power)
        self.sums[systems] = self.sums.take(systems, axis=0) + powers.transpose(2, 0, 1)

        # The sum of fourth powers rules out a jump in most systems, with no pass over their rows.
        reach = JUMP_SPREADS * self.spread.take(systems, axis=0)
        reach -= np.abs(self.median.take(systems, axis=0))
        if (suspect := (np.sqrt(np.sqrt(powers[3])) >= reach.T).any(axis=0)).any():
            rows = y.take(np.flatnonzero(batch._repeat(suspect)), axis=1)
            self._add_extremes(Batch(systems[suspect], batch.counts[suspect], rows.T))

    def _add_extremes(self, batch: Batch) -> None:
        systems, y = batch.systems, batch.rows.T
        median, spread, rounding = (
            self.median[systems],
            self.spread[systems],
            self.rounding[systems],
        )
        rise = np.maximum.reduceat(y, batch.starts, axis=1).T - median
        drop = median - np.minimum.reduceat(y, batch.starts, axis=1).T
        self.notable[systems] |= (np.maximum(rise, drop) >= JUMP_SPREADS * spread).any(axis=1)
        for extreme, found in ((self.rise, rise), (self.drop, drop)):
            extreme[systems] = np.maximum(extreme[systems], found * (found > rounding))
        if not spread.all():
            differs = np.abs(y - batch._repeat(median.T)) > batch._repeat(rounding.T)
            self.departures[systems] += batch._sum(differs.astype(np.int32)).T * (spread == 0)

    def moments(self, systems: Array, n: Array) -> tuple[Array, Array]:
        """Return the standard deviation and the skewness, (directions, systems)."""
        m1, m2, m3, _ = self._averages(systems, n)
        variance = np.maximum(m2 - m1 * m1, 0.0)
        sd = np.sqrt(variance)
        sd *= sd > self.rounding.take(systems, axis=0).T
        third = m3 - m1 * (3 * m2 - 2 * m1 * m1)
        return sd * np.sqrt(n / np.maximum(n - 1, 1)), _ratio(third, variance * sd)

    def kurtosis(self, systems: Array, n: Array) -> Array:
        m1, m2, m3, m4 = self._averages(systems, n)
        return _ratio(m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)), (m2 - m1 * m1) ** 2)

    def _averages(self, systems: Array, n: Array) -> Array:
        return np.divide(self.sums.take(systems, axis=0).transpose(1, 2, 0), n, order="C")


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
