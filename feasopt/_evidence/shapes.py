"""The sets about a sample mean that the oracles are asked to fit in a region, or to keep out."""

from __future__ import annotations

import numpy as np

from feasopt._evidence import guards
from feasopt._evidence.betting import Betting
from feasopt._evidence.record import Record, Sample
from feasopt._evidence.summary import Summary
from feasopt._regions.frame import Frame, principal_axes
from feasopt_solvers.program import Array


def ratio(distance: Array, margin: Array, tie: float) -> Array:
    """Return a distance over a margin, and ``tie`` where both are zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found = distance / margin
    return found if margin.all() else np.where((distance == 0) & (margin == 0), tie, found)


def sides(summary: Summary) -> tuple[Summary, Summary]:
    """Return the summaries for an upper bound and for a lower one."""
    return summary, summary.mirrored()


def unseen_variance(outputs: Summary, test: guards.Test) -> Array:
    """Return the variance, (s, m), that stretches each output's margin to what jumps call for.

    Where that is without end, the constraints on the output are held back by their own guards.
    """
    plain, guarded = test.margin(outputs), guards.margin(outputs, test, guards.JUMP_GUARDS)
    with np.errstate(invalid="ignore"):
        added = (guarded**2 - plain**2) / test.boundary(outputs.n) ** 2
    return np.nan_to_num(added, posinf=0.0).T


def covariance_of_mean(record: Record, sample: Sample, unseen: Array | None = None) -> Array:
    cov = record.covariance(sample.systems) / sample.along.n[:, None, None]
    return cov if unseen is None else cov + unseen[:, None] * np.eye(record.body.dim)


def ellipsoid(sample: Sample, cov: Array) -> Frame:
    # To overstate a variance is always valid; to take a tiny one for none is not.
    return Frame(sample.mean, principal_axes(cov, generous=True))


def rectangle(record: Record, sample: Sample, beta: float) -> Frame:
    """Return a rectangle that holds the declared outputs' means, its sides sharing β."""
    assert sample.inside is not None
    declared = record.ranges.declared & record.body.uses.any(axis=0)
    test = Betting(beta / (2 * max(declared.sum(), 1)))
    half = np.maximum(*(test.margin(side, declared[:, None]) for side in sides(sample.inside)))
    return Frame(sample.mean, half.T)
