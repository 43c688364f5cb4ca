"""Conjugate normal updating (Linear (1)–(4)), in axes along which the outputs are independent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._procedures.protocol import Run
from feasopt._regions import checks
from feasopt._regions.frame import Frame
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """``unit`` holds the posterior means, and axes of unit sampling variance.

    Along each axis the posterior variance is 1 / ``weight``, where the weight is
    ``n + σ²/σ²(0)``: the replications that the data and the prior are worth together.
    """

    unit: Frame
    weight: Array

    def __getitem__(self, index: Any) -> Posterior:
        return Posterior(self.unit[index], self.weight[index])

    def frame(self) -> Frame:
        return self.unit.scaled(self.weight**-0.5)


class Prior:
    """An independent normal prior on every system's mean, or a flat one."""

    def __init__(self, run: Run, mean: Any, sigma: Any) -> None:
        self.run, self.flat = run, mean is None
        if not self.flat:
            shape, names = (len(run.n), run.region.dim), run.region.names
            mean = checks.by_name("prior_mean", mean, names)
            self.mean = checks.spread("prior_mean", mean, shape, signed=True)
            sigma = checks.by_name("prior_sigma", sigma, names)
            self.sigma = checks.spread("prior_sigma", sigma, shape)
            if not self.sigma.all():
                raise InputError("prior_sigma must be positive: no data could move a zero one.")

    def updated(self, systems: Array, axes: Array) -> Posterior:
        """Return the posterior, given axes whose product with themselves is the covariance."""
        sample, n = self.run.mean(systems), self.run.n[systems, None].astype(float)
        if self.flat:
            return Posterior(Frame(sample, axes), np.broadcast_to(n, sample.shape))
        pull, sigma = self.mean[systems] - sample, self.sigma[systems]
        if axes.ndim == 2:
            worth = (axes / sigma) ** 2
            return Posterior(Frame(sample + pull * worth / (worth + n), axes), worth + n)
        # One set of axes makes the prior and the sampling covariance diagonal together.
        relative = axes / sigma[:, :, None]
        size = np.abs(relative).max(axis=(1, 2), keepdims=True)
        size[size == 0] = 1.0
        V, roots, _ = np.linalg.svd(np.round(relative / size, 14))
        roots = np.where(roots > 1e-13, roots, 0.0) * size[:, 0]
        worth = roots**2
        moved = np.einsum("rij,ri->rj", V, pull / sigma) * worth / (worth + n)
        mean = sample + sigma * np.einsum("rij,rj->ri", V, moved)
        return Posterior(Frame(mean, sigma[:, :, None] * V * roots[:, None]), worth + n)
