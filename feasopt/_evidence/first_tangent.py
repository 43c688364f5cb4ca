"""A test of curved constraints for the time before Hotelling's has enough replications.

The first replication picks a tangent half-space of each curved constraint. Given that replication,
the half-space is fixed and holds the region, so Student's test on the later ones is exact.
"""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch, Statistics
from feasopt._evidence.record import Sample
from feasopt._evidence.student import Student
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array

# Among many looks, this test is given up this many replications above the dimension, by when
# Hotelling's is the stronger. For a single look it serves only where Hotelling's has no power.
_OVERTAKEN_AFTER = 11


class FirstTangent:
    """The curved constraints share the level β."""

    def __init__(self, statistics: Statistics, body: Body, beta: float, sequential: bool) -> None:
        self.statistics, self.body = statistics, Body(body.curved, body.anchor)
        self.test = Student(beta / len(body.curved), sequential)
        self._last = body.uses.any(axis=0).sum() + (_OVERTAKEN_AFTER if sequential else 1)
        r, k, m = len(statistics.n), len(body.curved), body.dim
        self._point, self._value = np.zeros((r, m)), np.zeros((r, k))
        self._normal = np.zeros((r, k, m))
        statistics.watch(self._observe)

    def applies(self, n: Array) -> Array:
        return (n <= self._last) & np.isfinite(self.test.boundary(np.maximum(n - 1, 1)))

    def progress(self, sample: Sample, widening: Array) -> Array:
        """Return the largest t statistic of the later replications, over its widened boundary."""
        systems, n = sample.systems, sample.along.n[:, None]
        normal, cov = self._normal[systems], np.nan_to_num(self.statistics.cov(systems))
        rise = np.einsum("skm,sm->sk", normal, sample.mean - self._point[systems])
        variance = np.einsum("skm,smn,skn->sk", normal, cov, normal)
        variance += 1e-13 * np.einsum("skm,smm->sk", normal**2, cov)  # for rounding
        # Take the first replication back out of the mean and the sum of squares.
        mean, squares = self._value[systems] + rise * n / (n - 1), variance * (n - 1)
        squares = np.maximum(squares - rise**2 * n / (n - 1), 1e-12 * squares)
        boundary = self.test.boundary(n[:, 0] - 1) + widening
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(mean > 0, mean / np.sqrt(squares / (n - 2) / (n - 1)), 0.0)
        return np.minimum(t.max(axis=1), np.finfo(float).max) / boundary

    def _observe(self, batch: Batch) -> None:
        if (fresh := self.statistics.n[batch.systems] == batch.counts).any():
            i, first = batch.systems[fresh], batch.rows[batch.starts[fresh]]
            cuts = self.body.tangents(Frame(first, np.nan_to_num(self.statistics.std(i))))
            self._point[i], self._value[i], self._normal[i] = first, cuts.c, cuts.normals
