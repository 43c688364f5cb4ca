"""What the guards need to know of each system's data: skewness, kurtosis, and 0/1 outputs."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array


class Shape:
    """Power sums of the data along each constraint's normal.

    A curved constraint's normal is taken once, at the first-stage mean. Arrays that this class
    returns are (constraints, systems), so that the long axis is the contiguous one.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.body = run, run.region._body
        r, m, A = len(run.n), self.body.dim, self.body.rows.A
        # The rows of a box are the outputs themselves, which saves a product on every draw.
        self.plain = self.body.axis_aligned
        self.source = np.abs(A).argmax(axis=1) if self.plain else np.arange(len(self.body.labels))
        self.factor = A.sum(axis=1, keepdims=True) if self.plain else np.ones((len(self.source), 1))
        width = m if self.plain else len(self.source)
        self.origin, self.sums = np.zeros((r, m)), np.zeros((r, 4, width))
        self.normals = np.zeros((r, len(self.body.curved), m))
        self.binary = np.ones((r, m), dtype=bool)
        self.maybe_binary = np.ones(r, dtype=bool)
        run.watch(self.observe)

    def observe(self, batch: Batch) -> None:
        systems = batch.systems
        if (fresh := self.run.n[systems] == batch.counts).any():
            self._begin(systems[fresh])
            first = batch.rows[batch.starts[fresh]]
            self.binary[systems[fresh]] = (first == 0) | (first == 1)
            self.maybe_binary[systems[fresh]] = self.binary[systems[fresh]].any(axis=1)
        if self.maybe_binary[systems].any():
            other = (batch.rows != 0) & (batch.rows != 1)
            self.binary[systems] &= ~np.logical_or.reduceat(other, batch.starts)
            self.maybe_binary[systems] = self.binary[systems].any(axis=1)

        y = batch.rows.T - batch._repeat(np.ascontiguousarray(self.origin.take(systems, axis=0).T))
        if not self.plain:
            d, y = y, np.empty((len(self.source), len(batch.rows)))
            y[self.body.linear] = self.body.rows.A @ d
            normals = batch._repeat(self.normals[systems].transpose(1, 2, 0))
            y[~self.body.linear] = np.einsum("kmn,mn->kn", normals, d)
        square = y * y
        new = np.stack([batch._sum(power) for power in (y, square, square * y, square * square)])
        self.sums[systems] = self.sums.take(systems, axis=0) + new.transpose(2, 0, 1)

    def _begin(self, systems: Array) -> None:
        self.origin[systems] = mean = self.run.mean(systems)
        if self.body.curved:
            frame = Frame(mean, np.nan_to_num(self.run.std(systems)))
            self.normals[systems] = self.body.tangents(frame).normals[:, ~self.body.linear]

    def moments(self, systems: Array, kurtosis: bool = False) -> tuple[Array, Array]:
        """Return the standard deviation along each normal, and the skewness or the kurtosis."""
        n = self.run.n[systems]
        m1, m2, m3, m4 = np.divide(self.sums.take(systems, axis=0).transpose(1, 2, 0), n, order="C")
        variance = np.maximum(m2 - m1 * m1, 0.0)
        sd = np.sqrt(variance)
        if kurtosis:
            top, bottom = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)), variance * variance
        else:
            top, bottom = m3 - m1 * (3 * m2 - 2 * m1 * m1), variance * sd
        shape = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)[self.source]
        sd = sd[self.source] * np.abs(self.factor) * np.sqrt(n / np.maximum(n - 1, 1))
        return sd, shape if kurtosis else shape * np.sign(self.factor)
