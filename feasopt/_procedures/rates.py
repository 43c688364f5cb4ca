"""Estimates of each system's large-deviations rate I(γ), γ being its dominating point.

Twisting a distribution by θ reweights it by exp(θ·X). At the optimum the twisted mean is γ, and
I = θ·γ - log M(θ). Newton's step towards that fixed point replaces the distribution by a normal
one with the twisted mean and covariance, for which γ is a Mahalanobis projection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feasopt._procedures.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt._procedures.spread import Spread
from feasopt._regions.frame import Frame, principal_axes
from feasopt.oracles import _containment, _convex
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# A limit beyond every observation has an infinite empirical rate. Nothing is gained past this.
_HIGHEST = 10.0


class Gaussian:
    """Half the squared Mahalanobis distance to the boundary."""

    def __init__(self, run: Run) -> None:
        self.run, self.spread = run, Spread(run, None, None, default="estimated")
        run._explainers.clear()

    def rates(self, systems: Array) -> Array:
        body, solver = self.run.region._body, self.run.solver
        frame = Frame(self.run.mean(systems), self.spread.axes(systems))
        inner = _containment.inscribed(body, frame, solver, _containment.ELLIPSOID, thorough=False)
        return (inner.value + _convex.hyperplane(body, frame, solver).value) ** 2 / 2


@dataclass(eq=False)
class _Twisted:
    """For variables (s, k, d): θ, and under it log Σ exp(θ·y), the mean and the covariance."""

    theta: Array
    log_sum: Array
    mean: Array
    cov: Array

    @classmethod
    def empty(cls, count: int, k: int, d: int) -> _Twisted:
        vectors = np.zeros((2, count, k, d))
        return cls(vectors[0], np.full((count, k), -np.inf), vectors[1], np.zeros((count, k, d, d)))

    def absorb(self, batch: Batch, y: Array) -> None:
        """Merge new observations y (k, d, N), each weighted by its system's present θ."""
        i = batch.systems
        exponent = np.einsum("kdn,kdn->kn", batch._repeat(self.theta[i].transpose(1, 2, 0)), y)
        top = np.maximum(np.maximum.reduceat(exponent, batch.starts, axis=1), self.log_sum[i].T)
        weight, old = np.exp(exponent - batch._repeat(top)), np.exp(self.log_sum[i].T - top)
        total, before = batch._sum(weight) + old, self.mean[i].transpose(1, 2, 0)
        mean = (batch._sum(weight[:, None] * y) + old[:, None] * before) / total[:, None]
        d, moved = y - batch._repeat(mean), before - mean
        cov = batch._sum((weight[:, None] * d)[:, :, None] * d[:, None]) + old[:, None, None] * (
            self.cov[i].transpose(1, 2, 3, 0) + moved[:, :, None] * moved[:, None]
        )
        self.cov[i] = (cov / total[:, None, None]).transpose(3, 0, 1, 2)
        self.mean[i], self.log_sum[i] = mean.transpose(2, 0, 1), (top + np.log(total)).T

    def move(self, i: Array, target: Array) -> Array:
        """Step θ towards a target, by at most one standard deviation; return the share taken."""
        step = target - self.theta[i]
        pull = np.einsum("skde,ske->skd", self.cov[i], step)
        share = 1 / np.sqrt(np.maximum(np.einsum("skd,skd->sk", step, pull), 1.0))
        step, pull = step * share[..., None], pull * share[..., None]
        self.log_sum[i] += np.einsum("skd,skd->sk", step, self.mean[i] + pull / 2)
        self.mean[i] += pull
        self.theta[i] += step
        return share


class Online:
    """Stochastic approximation: each replication is weighted once, by the θ of its time.

    Between replications θ takes a Newton step, so the gain is 1/n times the inverse twisted
    covariance. Inside Γ each row has its own θ; outside, one θ follows the dominating point.
    """

    newton_steps = 1

    def __init__(self, run: Run) -> None:
        self.run, self.body = run, run.region._body
        if self.body.curved:
            raise InputError(
                "Empirical and online rates need linear constraints, and this region is curved. "
                "Use rates='gaussian'."
            )
        r, (k, m) = len(run.n), self.body.rows.A.shape
        self.rows, self.joint = _Twisted.empty(r, k, 1), _Twisted.empty(r, 1, m)
        # θ·γ, the least of θ·x over Γ, with x measured from the anchor.
        self.support = np.zeros(r)
        run.watch(self.observe)

    def observe(self, batch: Batch) -> None:
        self.rows.absorb(batch, self.body.rows.values(batch.rows).T[:, None])
        if len(self.body.labels) > 1:
            self.joint.absorb(batch, (batch.rows - self.body.anchor).T[None])

    def refresh(self, systems: Array) -> None:
        """Bring the twisted moments up to date with θ. Online, extrapolation has to do."""

    def rates(self, systems: Array) -> Array:
        g, log_n = self.body.values(self.run.mean(systems)), np.log(self.run.n[systems])
        outside = (g > 0).any(axis=1)
        for _ in range(self.newton_steps):
            self.refresh(systems)
            self._step_rows(systems, log_n)
            if len(self.body.labels) > 1 and outside.any():
                self._step_joint(systems[outside], log_n[outside])
        each = np.clip(log_n[:, None] - self.rows.log_sum[systems], 0.0, _HIGHEST)
        each[(self.rows.cov[systems, :, 0, 0] <= 1e-20 * g**2)] = _HIGHEST
        joint = np.nan_to_num(
            self.support[systems] + log_n - self.joint.log_sum[systems, 0], posinf=0
        )
        # To enter Γ the mean must at least mend each violated row.
        entering = np.maximum(np.where(g > 0, each, 0.0).max(axis=1), np.minimum(joint, _HIGHEST))
        return np.where(outside, entering, each.min(axis=1))

    def _step_rows(self, i: Array, log_n: Array) -> None:
        mean, variance = self.rows.mean[i], self.rows.cov[i, :, 0]
        # Once the twisted distribution has collapsed on one observation, θ has gone far enough.
        able = (variance > 1e-6 * mean**2) & (log_n[:, None] - self.rows.log_sum[i] < _HIGHEST)[
            ..., None
        ]
        step = np.divide(-mean, variance, out=np.zeros(mean.shape), where=able)
        self.rows.move(i, self.rows.theta[i] + step - ~able * self.rows.theta[i] / 4)

    def _step_joint(self, i: Array, log_n: Array) -> None:
        anchor, theta, cov = self.body.anchor, self.joint.theta[i, 0], self.joint.cov[i, 0]
        untwisted = self.joint.mean[i, 0] - np.einsum("sde,se->sd", cov, theta)
        frame = Frame(anchor + untwisted, principal_axes(cov))
        plane = _convex.hyperplane(self.body, frame, self.run.solver)
        able = self.support[i] + log_n - self.joint.log_sum[i, 0] < _HIGHEST
        able &= plane.value < 1e3
        s = np.where(able, plane.value, 0.0)
        target = np.where(able[:, None], -s[:, None] * plane.normal, 0.75 * theta)
        support = np.where(
            able, -s * (plane.offset - plane.normal @ anchor), 0.75 * self.support[i]
        )
        self.support[i] += self.joint.move(i, target[:, None])[:, 0] * (support - self.support[i])


class Empirical(Online):
    """The same fixed point, with every replication reweighted at each step."""

    newton_steps = 3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.owners, self.samples = list[Array](), list[Array]()

    def observe(self, batch: Batch) -> None:
        self.owners.append(batch._repeat(batch.systems))
        self.samples.append(batch.rows.copy())

    def refresh(self, systems: Array) -> None:
        if len(self.owners) > 1 or not hasattr(self, "first"):
            order = np.argsort(owners := np.concatenate(self.owners), kind="stable")
            self.owners, self.samples = [owners[order]], [np.concatenate(self.samples)[order]]
            self.first = np.cumsum(self.run.n) - self.run.n
        self.rows.log_sum[systems] = self.joint.log_sum[systems] = -np.inf
        groups = np.flatnonzero(np.diff(np.cumsum(self.run.n[systems]) // 2**14)) + 1
        for some in np.split(systems, groups):
            n = self.run.n[some]
            places = np.repeat(self.first[some] - (np.cumsum(n) - n), n) + np.arange(n.sum())
            super().observe(Batch(some, n, self.samples[0][places]))


ESTIMATORS: dict[str, Callable[[Run], Gaussian | Online]] = {
    "empirical": Empirical,
    "online": Online,
    "gaussian": Gaussian,
}
