"""The facets of a polyhedron's shadow, when they are few enough to list.

By Farkas' lemma, some y makes ``X x + Y y + h`` non-negative if and only if ``λ·(X x + h) ≥ 0`` for
every λ ≥ 0 with λY = 0. It is enough to take the extreme rays of that cone of multipliers, which
the double description method lists.
"""

from __future__ import annotations

import numpy as np
import scipy

from feasopt._regions.lift import Lift
from feasopt_solvers.program import Array

# Listing is given up beyond these sizes, which take a few seconds.
_MOST_ROWS, _MOST_RAYS, _MOST_WORK = 600, 6_000, 2e10
_ZERO = 1e-9
# The facets are tried against the solver's gauge in this many directions, to this accuracy.
_TRIALS, _AGREEMENT = 12, 1e-6


def facets(lift: Lift) -> Array | None:
    """Return rows W such that Γ is ``W (x - anchor) ≤ 1``, or None if they cannot be listed."""
    zeros = lift.shape.zeros
    if not lift.shape.polyhedral or lift.shape.linear > _MOST_ROWS:
        return None
    basis = scipy.linalg.null_space(lift.Y.T) if lift.Y.size else np.eye(len(lift.h))
    # Multipliers of the equations alone prove nothing, since the set has an interior.
    _, values, directions = np.linalg.svd(basis[zeros:], full_matrices=False)
    basis = basis @ directions[values > _ZERO].T
    if (
        rays := _extreme_rays(
            basis[zeros:], (lift.X[zeros:] != 0).sum(axis=1) + (lift.Y[zeros:] != 0).sum(axis=1)
        )
    ) is None:
        return None
    multipliers, X = rays @ basis.T, lift.X * lift.lengths
    slopes, slack = -multipliers @ X, multipliers @ lift.h
    slopes[np.abs(slopes) < _ZERO * np.abs(multipliers).max(axis=1, keepdims=True, initial=0.0)] = (
        0.0
    )
    kept = slopes.any(axis=1)
    if not (slack[kept] > 0).all():
        return None
    rows = _needed(slopes[kept] / slack[kept, None]) / lift.lengths
    trials = np.random.default_rng(0).standard_normal((_TRIALS, len(lift.anchor))) * lift.lengths
    listed = (trials @ rows.T).max(axis=1, initial=0.0)
    solved = np.array([lift.g(lift.anchor + way) + 1 for way in trials])
    return rows if np.allclose(listed, solved, rtol=_AGREEMENT, atol=_AGREEMENT) else None


def _extreme_rays(B: Array, preference: Array) -> Array | None:
    """List the extreme rays of ``B z ≥ 0``: start from d of the rows, and add one at a time."""
    d, lengths = B.shape[1], np.linalg.norm(B, axis=1)
    if not d:
        return np.zeros((0, 0))
    B, preference = B[lengths > _ZERO] / lengths[lengths > _ZERO, None], preference[lengths > _ZERO]
    # Rows with several terms go first, and simple bounds last, which keeps the lists short.
    order = scipy.linalg.qr((B * np.where(preference > 1, 1.0, 1e-3)[:, None]).T, pivoting=True)[2]
    rays, waiting, work = np.linalg.inv(B[order[:d]]).T, order[d:], 0.0
    tight = 1 - np.eye(d, dtype=np.float32)
    while len(waiting):
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        values = rays @ B[waiting].T
        k = ((values > _ZERO).sum(axis=0) * (values < -_ZERO).sum(axis=0)).argmin()
        value, waiting = values[:, k], np.delete(waiting, k)
        above, below = np.flatnonzero(value > _ZERO), np.flatnonzero(value < -_ZERO)
        i, j = np.nonzero(tight[above] @ tight[below].T >= d - 2)
        i, j = above[i], below[j]
        if (work := work + len(i) * tight.size) > _MOST_WORK:
            return None
        # Two rays are neighbours if no third is tight wherever both are.
        adjacent = np.zeros(len(i), dtype=bool)
        for first in range(0, len(i), 2048):
            both = tight[i[first : first + 2048]] * tight[j[first : first + 2048]]
            adjacent[first : first + 2048] = (both @ (1 - tight).T == 0).sum(axis=1) == 2
        i, j, kept = i[adjacent], j[adjacent], value >= -_ZERO
        on_row = np.append(value[kept] <= _ZERO, np.ones(len(i))).astype(np.float32)
        tight = np.column_stack([np.vstack([tight[kept], tight[i] * tight[j]]), on_row])
        rays = np.vstack([rays[kept], value[i, None] * rays[j] - value[j, None] * rays[i]])
        if len(rays) > _MOST_RAYS:
            return None
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _needed(rows: Array) -> Array:
    kept = np.ones(len(rows), dtype=bool)
    for k in range(len(rows)):
        kept[k] = False
        kept[k] = not implied(rows[k], rows[kept])
    return rows[kept]


def implied(row: Array, others: Array) -> bool:
    """Whether ``row·u ≤ 1`` follows from the others: it mixes them, by weights of sum ≤ 1."""
    if not len(others):
        return False
    length = np.linalg.norm(row)
    columns = np.block([[others.T / length, np.zeros((len(row), 1))], [np.ones(len(others) + 1)]])
    target = np.append(row / length, 1.0)
    return bool(scipy.optimize.nnls(columns, target, maxiter=100 * columns.shape[1])[1] < _ZERO)
