"""A test of curved constraints for the time before Hotelling's has enough replications."""

from __future__ import annotations

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array


class FirstTangent:
    """The first replication picks a tangent half-space, and the others test it in one dimension.

    Given that replication, the half-space is fixed and contains the region, so the test is exact.
    """

    def __init__(self, run: Run, body: Body) -> None:
        self.run, self.body = run, Body(body.curved, body.anchor)
        r, k, m = len(run.n), len(body.curved), body.dim
        self.point, self.value, self.normal = (
            np.zeros((r, m)),
            np.zeros((r, k)),
            np.zeros((r, k, m)),
        )
        run.watch(self._observe)

    def _observe(self, batch: Batch) -> None:
        if (fresh := self.run.n[batch.systems] == batch.counts).any():
            i, first = batch.systems[fresh], batch.rows[batch.starts[fresh]]
            cuts = self.body.tangents(Frame(first, np.nan_to_num(self.run.std(i))))
            self.point[i], self.value[i], self.normal[i] = first, cuts.c, cuts.normals

    def statistic(self, systems: Array, cov_of_mean: Array) -> Array:
        """Return the largest t statistic of the n - 1 later replications, for n of at least 3."""
        normal, n = self.normal[systems], self.run.n[systems, None]
        rise = np.einsum("skm,sm->sk", normal, self.run.mean(systems) - self.point[systems])
        squares = np.einsum("skm,smn,skn->sk", normal, cov_of_mean, normal)
        squares += 1e-13 * np.einsum("skm,smm->sk", normal**2, cov_of_mean)  # for rounding
        squares *= n * (n - 1)
        squares = np.maximum(squares - rise**2 * n / (n - 1), 1e-12 * squares)
        mean = self.value[systems] + rise * n / (n - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(mean > 0, mean / np.sqrt(squares / (n - 2) / (n - 1)), 0.0)
        return t.max(axis=1)
