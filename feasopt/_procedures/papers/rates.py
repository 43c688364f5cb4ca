"""Estimates of each system's large-deviations rate I(γ), γ being its dominating point.

Twisting a distribution by θ reweights it by exp(θ·X). At the optimum the twisted mean is γ, and
I = θ·γ - log M(θ). Newton's step towards that fixed point replaces the distribution by a normal
one with the twisted mean and covariance, for which γ is a Mahalanobis projection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.papers.spread import estimated_axes
from feasopt._procedures.protocol import Run
from feasopt._regions.frame import Frame, principal_axes
from feasopt._regions.region import body_of
from feasopt.oracles import _containment, _convex
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# The longest step of θ·X, in standard deviations. The normal stand-in is good only nearby.
_STRIDE = 0.5


class Gaussian:
    """Half the squared Mahalanobis distance to the boundary."""

    def __init__(self, run: Run) -> None:
        self.run = run
        run.solver.insist_on_hyperplanes()

    def rates(self, systems: Array) -> Array:
        body, solver = body_of(self.run.region), self.run.solver
        frame = Frame(self.run.mean(systems), estimated_axes(self.run, systems))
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

    def restart(self, i: Array, where: Array, n: Array, mean: Array, cov: Array) -> None:
        """Go back to θ = 0 where (s, k) is true. The plain moments are exact there."""
        s, k = np.nonzero(where)
        self.theta[i[s], k], self.log_sum[i[s], k] = 0.0, np.log(n[s])
        self.mean[i[s], k], self.cov[i[s], k] = mean[s, k], cov[s, k]

    def move(self, i: Array, step: Array, plain: Array) -> Array:
        """Take a step of θ, or as much as is safe, and return that share of it.

        The untwisted covariance ``plain`` still limits it when the twisted one has collapsed.
        """
        length = np.einsum("skd,skde,ske->sk", step, self.cov[i] + plain, step) / 2
        share = _STRIDE / np.sqrt(np.maximum(length, _STRIDE**2))
        step = step * share[..., None]
        pull = np.einsum("skde,ske->skd", self.cov[i], step)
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
        self.run, self.body = run, body_of(run.region)
        if self.body.curved:
            raise InputError(
                "Empirical and online rates need linear constraints, and this region is curved. "
                "Use rates='gaussian'."
            )
        r, (k, m) = len(run.n), self.body.rows.A.shape
        if k > 1:
            run.solver.insist_on_hyperplanes()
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
        """A finite empirical rate is at most log n, so that stands in for an infinite one."""
        violated = self.body.values(self.run.mean(systems)) > 0
        outside, log_n = violated.any(axis=1), np.log(self.run.n[systems])
        for _ in range(self.newton_steps):
            self.refresh(systems)
            each = self._step_rows(systems)
            # To enter Γ the mean must at least mend each violated row.
            found = np.where(outside, (each * violated).max(axis=1), each.min(axis=1))
            if len(self.body.labels) > 1 and (rest := outside & (found < log_n)).any():
                found[rest] = np.maximum(found[rest], self._step_joint(systems[rest]))
        return np.clip(found, 0.0, log_n)

    def _step_rows(self, i: Array) -> Array:
        """Move each row's twisted mean towards its limit, and return the rates, (s, k)."""
        A, n, rows = self.body.rows.A, self.run.n[i, None], self.rows
        plain = np.maximum(np.einsum("km,smn,kn->sk", A, self.run.cov(i), A), 0.0)
        # A negative rate is worse than no twist: θ was fitted before some outlier was seen.
        lost, g = rows.log_sum[i] > np.log(n), self.body.values(self.run.mean(i))
        rows.restart(i, lost, n[:, 0], g[..., None], plain[..., None, None])
        varies = (plain > 0) & (rows.cov[i, :, 0, 0] > 0)
        step = np.zeros(plain.shape)
        able = varies & (rows.log_sum[i] > 0)
        np.divide(-rows.mean[i, :, 0], rows.cov[i, :, 0, 0] + plain / n, out=step, where=able)
        rows.move(i, step[..., None], plain[..., None, None])
        return np.log(n) - np.where(varies, rows.log_sum[i], 0.0)

    def _step_joint(self, i: Array) -> Array:
        """Move the twisted mean towards the dominating point, and return the rates."""
        anchor, n, plain, joint = self.body.anchor, self.run.n[i], self.run.cov(i), self.joint
        lost = joint.log_sum[i] > (self.support[i] + np.log(n))[:, None]
        joint.restart(i, lost, n, self.run.mean(i)[:, None] - anchor, plain[:, None])
        self.support[i[lost[:, 0]]] = 0.0
        theta, cov = joint.theta[i, 0], joint.cov[i, 0] + plain / n[:, None, None]
        untwisted = joint.mean[i, 0] - np.einsum("sde,se->sd", cov, theta)
        frame = Frame(anchor + untwisted, principal_axes(cov))
        plane = _convex.hyperplane(self.body, frame, self.run.solver)
        reachable = np.isfinite(plane.value)
        able = reachable & (joint.log_sum[i, 0] > self.support[i])
        s, normal = plane.value[able], plane.normal[able]
        step = -s[:, None] * normal - theta[able]
        support = s * (normal @ anchor - plane.offset[able])
        share = joint.move(i[able], step[:, None], plain[able, None])[:, 0]
        self.support[i[able]] += share * (support - self.support[i[able]])
        return np.where(reachable, self.support[i] + np.log(n) - joint.log_sum[i, 0], np.inf)


class Empirical(Online):
    """The same fixed point, with every replication reweighted at each step."""

    newton_steps = 2

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.owners, self.samples = list[Array](), list[Array]()

    def observe(self, batch: Batch) -> None:
        self.owners.append(batch._repeat(batch.systems))
        self.samples.append(batch.rows.copy())

    def refresh(self, systems: Array) -> None:
        order = np.argsort(owners := np.concatenate(self.owners), kind="stable")
        self.owners, self.samples = [owners[order]], [np.concatenate(self.samples).take(order, 0)]
        first = np.cumsum(self.run.n) - self.run.n
        self.rows.log_sum[systems] = self.joint.log_sum[systems] = -np.inf
        groups = np.flatnonzero(np.diff(np.cumsum(self.run.n[systems]) // 2**14)) + 1
        for some in np.split(systems, groups):
            n = self.run.n[some]
            places = np.repeat(first[some] - (np.cumsum(n) - n), n) + np.arange(n.sum())
            super().observe(Batch(some, n, self.samples[0][places]))


ESTIMATORS: dict[str, Callable[[Run], Gaussian | Online]] = {
    "empirical": Empirical,
    "online": Online,
    "gaussian": Gaussian,
}
