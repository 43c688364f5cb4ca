"""Replications that depend on when they were run, as live measurements do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from feasopt._evidence.cautions import Caution, caution
from feasopt._evidence.moments import Batch, Statistics
from feasopt_solvers.program import Array

# The chance that independent replications draw the caution, over all systems and outputs.
FALSE_ALARM = 0.002
# A weaker correlation than this understates a standard error by less than 5%.
_HARMLESS = 0.05
# Values are clipped to their first stage without this share at each end, so that two spikes which
# happen to be neighbours are not taken for a pattern.
_CLIPPED = 0.15


def are_correlated(correlation: Array, n: Array, level: float) -> Array:
    """Test correlations between one replication and the next."""
    # Under independence it has mean -1/n, and Fisher's transform of it is close to normal.
    z = np.arctanh(np.clip(correlation + 1 / n, -0.999, 0.999)) * np.sqrt(np.maximum(n - 3, 0))
    return (z > -scipy.special.ndtri(level)) & (correlation > _HARMLESS)


class Drift:
    """Watches a run for a trend, and for a correlation between neighbouring replications."""

    def __init__(self, run: Statistics) -> None:
        self.run, shape = run, (len(run.n), run.region.dim)
        self._low, self._high, self._first, self._last = np.zeros((4, *shape))
        # The sums of y, y², y times the one before, and y times its replication's number.
        self._sums = np.zeros((4, *shape))
        run.watch(self._observe)

    def cautions(self, outputs: Sequence[str], _: bool) -> list[Caution]:
        systems = np.flatnonzero(self.run.n > 3)
        n, (total, squares, lagged, timed) = self.run.n[systems, None], self._sums[:, systems]
        mean, level = total / n, FALSE_ALARM / (3 * max(total.size, 1))
        squares = squares - total * mean
        squares[squares <= 1e-9 * n * (self._high - self._low)[systems] ** 2] = np.inf
        lagged = (
            lagged - mean * (2 * total - (self._first + self._last)[systems]) + (n - 1) * mean**2
        )
        trend = (timed - total * (n - 1) / 2) / np.sqrt(squares * n * (n * n - 1.0) / 12)
        t = np.abs(trend) * np.sqrt((n - 2) / (1 - trend**2).clip(1e-12))
        drifts = t > -scipy.special.stdtrit(n - 2, level)
        return caution(
            systems,
            drifts | are_correlated(lagged / squares, n, level),
            list(outputs),
            "drifts over time, so the guarantee does not hold",
            "The replications of {} show a trend, or each is correlated with the one before. So "
            "they are not independent, and a verdict may well be wrong. If they are live "
            "measurements, warm the system up and quieten the machine; or compare designs with a "
            "baseline, which is run in turn with them.",
        )

    def _observe(self, batch: Batch) -> None:
        systems, before = batch.systems, self.run.n[batch.systems] - batch.counts
        for count in np.unique(batch.counts[before == 0]).tolist():
            fresh = (before == 0) & (batch.counts == count)
            stages = np.sort(batch.rows[batch.starts[fresh, None] + np.arange(count)], axis=1)
            cut = int(_CLIPPED * count)
            self._low[systems[fresh]], self._high[systems[fresh]] = (
                stages[:, cut],
                stages[:, -1 - cut],
            )
        low, high = (batch._repeat(end[systems].T) for end in (self._low, self._high))
        y = batch.rows.T.clip(low, high) - low
        earlier = np.roll(y, 1, axis=1)
        earlier[:, batch.starts] = self._last[systems].T
        numbers = batch._repeat(before - batch.starts) + np.arange(y.shape[1])
        products = np.array([y, y * y, y * earlier, y * numbers])
        self._sums[:, systems] += batch._sum(products).transpose(0, 2, 1)
        self._first[systems[before == 0]] = y[:, batch.starts[before == 0]].T
        self._last[systems] = y[:, batch.starts + batch.counts - 1].T
