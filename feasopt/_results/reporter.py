"""Estimates of the quantities that a run reports. No procedure sees these."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch, Moments
from feasopt._requirements.derived import Cloakroom
from feasopt._requirements.quantity import Estimate, Percentile
from feasopt._requirements.reported import Reported
from feasopt_solvers.program import Array

# A percentile needs the entries themselves. The systems share room for this many, which is 64 MB,
# and each keeps at least a few. Past that, its estimate is of its first replications.
_ENTRIES_KEPT, _LEAST_KEPT = 2**23, 64
# A percentile's standard error is read off the values this many of its share's to either side.
_REACH = 2.0


class Reporter:
    """Takes the columns of ``reported``, whose arrays are in the ``cloakroom``."""

    def __init__(self, reported: Reported, count: int, cloakroom: Cloakroom) -> None:
        self.reported, self.cloakroom = reported, cloakroom
        self.width = len(reported.columns)
        self._moments = Moments(count, self.width) if self.width else None
        self._kept = {
            k: _Entries(count)
            for k, quantity in enumerate(reported.quantities)
            if isinstance(quantity.form, Percentile)
        }

    def add(self, batch: Batch) -> None:
        if self._moments is None:
            return
        with np.errstate(invalid="ignore"):
            self._moments.add(batch)
        for k, kept in self._kept.items():
            tickets, sizes = batch.rows[:, self._places(k)].T
            sizes = np.nan_to_num(sizes).astype(np.int64)
            kept.add(batch, sizes, self.cloakroom.collect(tickets, sizes))

    def estimates(self) -> dict[str, Estimate]:
        if self._moments is None:
            return {}
        (means, stderr), cov = self._moments.means_and_errors(), self._moments.of_the_means()
        found = {}
        for k, quantity in enumerate(self.reported.quantities):
            form, places = quantity.form, self._places(k)
            if isinstance(form, Percentile):
                estimate = self._kept[k].percentile(float(form.level))
            else:
                own = cov[:, places][:, :, places]
                estimate = form.estimate(means[:, places], own, list(form.columns))
            found[quantity.name] = quantity.scaled(estimate)
            for j in self._places(k, whole=True):
                if not np.isnan(means[:, j]).all():
                    found[quantity.name] = Estimate(means[:, j], stderr[:, j])
        return found

    def _places(self, k: int, whole: bool = False) -> list[int]:
        columns = enumerate(self.reported.columns)
        return [j for j, column in columns if (column.quantity, column.whole) == (k, whole)]


class _Entries:
    """The entries of each system's first replications."""

    def __init__(self, count: int) -> None:
        self._held, self._room = np.zeros(count), max(_ENTRIES_KEPT // count, _LEAST_KEPT)
        self._parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]

    def add(self, batch: Batch, sizes: Array, entries: Array) -> None:
        kept = batch._repeat(self._held[batch.systems] < self._room)
        self._held[batch.systems] += batch._sum(np.maximum(sizes, 1))
        if kept.any():
            owners = batch._repeat(batch.systems)
            self._parts.append((owners[kept], sizes[kept], entries[np.repeat(kept, sizes)]))

    def percentile(self, level: float) -> Estimate:
        """Return it with Woodruff's standard error, which lets a run's entries be dependent."""
        owners, sizes, entries = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        count, runs = len(self._held), np.repeat(np.arange(len(sizes)), sizes)
        totals, n = (np.bincount(owners, weights, count) for weights in (sizes, None))
        ordered = np.append(entries[np.lexsort((entries, owners[runs]))], np.nan)

        def value_at(share: Array | float) -> Array:
            rank = np.clip(np.ceil(share * totals - 1e-9), 1, totals) - 1
            return ordered[np.where(totals > 0, np.cumsum(totals) - totals + rank, -1).astype(int)]

        value = value_at(level)
        above = np.bincount(runs, entries > value[owners[runs]], len(sizes))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.bincount(owners, above, count) / totals
            squares = np.bincount(owners, (above - share[owners] * sizes) ** 2, count)
            # With no entry above it, the share still has the error of independent entries.
            variance = np.maximum(squares * n / (n - 1) / totals, level * (1 - level)) / totals
        reach = _REACH * np.sqrt(np.nan_to_num(variance))
        stderr = (value_at(level + reach) - value_at(level - reach)) / (2 * _REACH)
        return Estimate(value, np.where(n > 1, stderr, np.nan))
