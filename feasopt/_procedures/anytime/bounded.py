"""Tests for outputs with known bounds, which hold whatever their distribution.

Each works on a variable y scaled to [0, 1], and gathers evidence that its mean is below a limit.
Evidence for "above" is the same test on 1 - y.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._evidence.moments import Batch
from feasopt._procedures.protocol import Run
from feasopt._regions import checks
from feasopt._regions.region import display_names
from feasopt_solvers.errors import InputError, SimulationError, unknown
from feasopt_solvers.program import Array

_LOG_ODDS = np.array([6.0, 2.0, 1.0, 0.5, 0.25, 0.12, 0.05, 0.02, 0.007, 0.002])
_STAKES = np.array([0.99, 0.8, *0.5 ** np.arange(1, 11)])


def declared(run: Run, bounds: Any) -> tuple[Array, Array]:
    """Return each output's lowest and highest value; infinite unless both are declared."""
    dim, names = run.region.dim, run.region.names or ()
    if hasattr(bounds, "items"):
        for key in bounds:
            if key not in names:
                raise InputError(unknown("output in bounds", key, names))
        bounds = [bounds.get(name) for name in names]
    if isinstance(bounds, list | tuple) and any(np.ndim(pair) for pair in bounds):
        bounds = [(-np.inf, np.inf) if pair is None else pair for pair in bounds]
    pairs = checks.numeric("bounds", (-np.inf, np.inf) if bounds is None else bounds, infinite=True)
    if pairs.shape not in ((2,), (dim, 2)) or (pairs[..., 0] >= pairs[..., 1]).any():
        raise InputError(
            "bounds must be (low, high) with low < high: one pair for all outputs, a pair or "
            "None for each, or a mapping from names to pairs."
        )
    low, high = np.broadcast_to(pairs, (dim, 2)).T
    if (np.isfinite(low) != np.isfinite(high)).any():
        raise InputError("bounds need both ends finite. Leave out an output that has only one.")
    return low, high


def check_within(run: Run, batch: Batch, low: Array, high: Array) -> None:
    for row, j in np.argwhere((batch.rows < low) | (batch.rows > high))[:1]:
        i = np.searchsorted(batch.starts, row, side="right") - 1
        replication = run.n[batch.systems[i]] - batch.counts[i] + row - batch.starts[i]
        raise SimulationError(
            f"System {run._names[batch.systems[i]]!r}, replication {replication}: "
            f"{display_names(run.region.names, len(low))[j]} is {batch.rows[row, j]:g}, outside "
            f"its declared bounds ({low[j]:g}, {high[j]:g}). Widen the bounds."
        )


def row_range(A: Array, b: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the least value of each ``a·x - b`` over a box, and how far it can vary."""
    return np.minimum(A * low, A * high).sum(axis=1) - b, np.abs(A) @ (high - low)


def bernoulli_ratios(mean: Array, n: Array, limit: Array) -> Array:
    """Return the logs of several Bernoulli likelihood ratios against ``limit``, on a last axis."""
    limit = np.clip(limit, 1e-15, 1 - 1e-15)[..., None]
    each = -_LOG_ODDS * mean[..., None] - np.log1p(limit * np.expm1(-_LOG_ODDS))
    return n[..., None] * each


class Betting:
    """For each system and limit, the log wealth of gamblers who bet on y falling below it."""

    def __init__(self, count: int, limits: Array) -> None:
        self.limits = np.clip(limits, 0.0, 1 - 1e-12)
        self.wealth = np.zeros((count, len(limits), len(_STAKES)))

    def observe(self, batch: Batch, y: Array) -> None:
        gain = (self.limits[:, None] - y) / (1 - self.limits[:, None])
        growth = batch._sum(np.log1p(_STAKES[:, None] * np.maximum(gain, -1.0)[:, None]))
        self.wealth[batch.systems] += growth.transpose(2, 0, 1)


def half_widths(variance: Array, n: Array, beta: float) -> Array:
    """Return how far above the sample mean the true one can be, at all n, except with chance β.

    Since log(1 + λx) ≥ λx - ψx² for x ≥ -1, with ψ = -log(1 - λ) - λ, the gambler's wealth at a
    mean that is d higher is at least exp(λnd - ψ(SS + nd²)). This is the least d it rules out.
    """
    psi, n = -np.log1p(-_STAKES) - _STAKES, n[..., None]
    cost = (psi * (n - 1) * variance[..., None] + np.log(len(_STAKES) / beta)) / n
    with np.errstate(invalid="ignore"):
        d = 2 * cost / (_STAKES + np.sqrt(_STAKES**2 - 4 * psi * cost))
    return np.fmin.reduce(d, axis=-1, initial=1.0)
