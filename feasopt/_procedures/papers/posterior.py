"""Conjugate normal updating (Linear (1)–(4)), in axes along which the outputs are independent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._procedures.protocol import Run
from feasopt._regions.frame import Frame
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# A correlation matrix with an eigenvalue below this cannot be told from a singular one.
_SINGULAR = 1e-12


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
    """A normal prior on every system's mean, or a flat one.

    Its covariance is ``root·rootᵀ`` in units of ``sigma``; there is no root if it is diagonal.
    """

    def __init__(self, run: Run, mean: Any, sigma: Any, cov: Any) -> None:
        self.run, self.flat, self.root = run, mean is None, None
        if self.flat:
            return
        shape, names = (len(run.n), run.region.dim), run.region.names
        mean = checks.by_name("prior_mean", mean, names)
        self.mean = checks.spread("prior_mean", mean, shape, signed=True)
        if cov is not None:
            cov = checks.square_by_name("prior_cov", cov, names)
            sigma, unit = checks.correlation(checks.covariance("prior_cov", cov, *shape))
            if np.linalg.eigvalsh(unit).min() < _SINGULAR or not sigma.all():
                raise InputError("prior_cov must be positive definite, or no data could move it.")
            if (unit * (1 - np.eye(shape[1]))).any():
                self.root = np.broadcast_to(np.linalg.cholesky(unit), (*shape, shape[1]))
        self.sigma = checks.spread(
            "prior_sigma", checks.by_name("prior_sigma", sigma, names), shape
        )
        if not self.sigma.all():
            raise InputError("prior_sigma must be positive: no data could move a zero one.")

    def updated(self, systems: Array, axes: Array) -> Posterior:
        """Return the posterior, given axes whose product with themselves is the covariance."""
        sample, n = self.run.mean(systems), self.run.n[systems, None].astype(float)
        if self.flat:
            return Posterior(Frame(sample, axes), np.broadcast_to(n, sample.shape))
        pull, sigma = self.mean[systems] - sample, self.sigma[systems]
        if axes.ndim == 2 and self.root is None:
            worth = (axes / sigma) ** 2
            return Posterior(Frame(sample + pull * worth / (worth + n), axes), worth + n)
        # Where the prior is standard, turn the axes until the sampling covariance is diagonal.
        root = np.eye(len(sigma.T)) if self.root is None else self.root[systems]
        relative = np.linalg.solve(root, Frame(sample, axes).matrix / sigma[:, :, None])
        pull = np.linalg.solve(root, (pull / sigma)[:, :, None])[:, :, 0]
        size = np.abs(relative).max(axis=(1, 2), keepdims=True)
        size[size == 0] = 1.0
        V, lengths, _ = np.linalg.svd(np.round(relative / size, 14))
        lengths = np.where(lengths > 1e-13, lengths, 0.0) * size[:, 0]
        worth, back = lengths**2, sigma[:, :, None] * (root @ V)
        moved = np.einsum("rij,ri->rj", V, pull) * worth / (worth + n)
        mean = sample + np.einsum("rij,rj->ri", back, moved)
        return Posterior(Frame(mean, back * lengths[:, None]), worth + n)
