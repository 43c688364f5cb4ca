"""Running means and covariances of all systems, in memory that replications do not add to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from feasopt._inputs.checks import ROUNDING
from feasopt._regions.region import Region
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Batch:
    """New replications: ``counts[i]`` consecutive ``rows`` (N, m) for each of ``systems``."""

    systems: Array
    counts: Array
    rows: Array

    @cached_property
    def starts(self) -> Array:
        """The first row of each system."""
        return np.cumsum(self.counts) - self.counts

    def _repeat(self, values: Array) -> Array:
        """Turn one column for each system into one for each row."""
        return np.repeat(values, self.counts, axis=-1)

    def _sum(self, values: Array) -> Array:
        """Turn one column for each row into their sum for each system."""
        if len(self.rows) == len(self.systems):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)


class Statistics(Protocol):
    """What the evidence layer asks of a run."""

    region: Region
    common: bool
    baseline: int | None

    @property
    def names(self) -> Sequence[Any]: ...
    @property
    def n(self) -> Array: ...
    def mean(self, systems: Array) -> Array: ...
    def std(self, systems: Array) -> Array: ...
    def cov(self, systems: Array) -> Array: ...
    def still(self, systems: Array) -> Array: ...
    def watch(self, watcher: Callable[[Batch], None]) -> None: ...


class Moments:
    """Each system's count, mean and sums of centred products."""

    def __init__(self, count: int, dim: int) -> None:
        self.n = np.zeros(count, dtype=np.int64)
        self.mean = np.zeros((count, dim))
        self.pairs = np.triu_indices(dim)
        self.products = np.zeros((count, len(self.pairs[0])))
        self.place = np.zeros((dim, dim), dtype=int)
        self.place[self.pairs] = self.place.T[self.pairs] = np.arange(len(self.pairs[0]))

    def add(self, batch: Batch) -> None:
        """Sum about the mean so far, or the first row, so a constant has no variance at all."""
        systems, before = batch.systems, self.n[batch.systems]
        about = self.mean.take(systems, axis=0)
        if not before.all():
            about[before == 0] = batch.rows[batch.starts[before == 0]]
        d = batch._repeat(np.ascontiguousarray(about.T))
        np.subtract(batch.rows.T, d, out=d)
        n, total = before + batch.counts, batch._sum(d)
        shift = total / n
        new = [batch._sum(d[i] * d[i:]) - total[i] * shift[i:] for i in range(len(d))]
        products = self.products.take(systems, axis=0) + np.concatenate(new).T
        self.products[systems], self.mean[systems], self.n[systems] = products, about + shift.T, n

    def variance(self, systems: Array) -> Array:
        squares = self.products[systems[:, None], np.diagonal(self.place)]
        return np.maximum(squares, 0.0) / self._freedom(systems)[:, None]

    def still(self, systems: Array) -> Array:
        """Which outputs have not varied but for rounding, in two replications or more."""
        return np.sqrt(self.variance(systems)) <= ROUNDING * np.abs(self.mean[systems])

    def covariance(self, systems: Array) -> Array:
        scaled = self.products.take(systems, axis=0) / self._freedom(systems)[:, None]
        return scaled[:, self.place]

    def means_and_errors(self) -> tuple[Array, Array]:
        """Return every system's means and their standard errors; NaN where data are too few."""
        n, variance = self.n[:, None], self.variance(np.arange(len(self.n)))
        return np.where(n > 0, self.mean, np.nan), np.sqrt(variance / np.maximum(n, 1))

    def of_the_means(self) -> Array:
        """Return the covariance of every system's means."""
        return self.covariance(np.arange(len(self.n))) / np.maximum(self.n, 1)[:, None, None]

    def _freedom(self, systems: Array) -> Array:
        n = self.n[systems]
        return np.where(n > 1, n - 1.0, np.nan)
