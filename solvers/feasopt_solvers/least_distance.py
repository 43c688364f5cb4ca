"""The point of a polyhedron that is nearest the origin, by non-negative least squares."""

from __future__ import annotations

import numpy as np
import scipy

from feasopt_solvers.program import Array


def least_distance(G: Array, c: Array) -> tuple[Array, Array]:
    """Minimise ‖u‖ subject to ``G u + c ≤ 0``, for a stack of problems (r, k, m).

    Rows have length one or zero, and ``c = -inf`` switches a row off. Returns the points (NaN
    where there is none) and multipliers up to a factor; without a point, they show the conflict.
    """
    every, first = np.arange(len(c)), c.argmax(axis=1)
    worst = np.maximum(c[every, first], 0.0)
    u, weights = -worst[:, None] * G[every, first], np.zeros(c.shape)
    weights[every, first] = worst > 0

    # Often the projection on the most violated row already meets the others.
    rest = np.flatnonzero((np.einsum("rkm,rm->rk", G, u) + c).max(axis=1) > 1e-14 * worst)
    G, c = G[rest], np.maximum(c[rest] / worst[rest, None], -1e12)
    sizes = np.maximum(1.0, -c)
    columns = np.concatenate([np.swapaxes(G, 1, 2), c[:, None]], axis=1) / sizes[:, None]
    target, limit = np.eye(G.shape[2] + 1)[-1], 50 * c.shape[1] + 500
    found, residual, nnls = np.zeros(c.shape), np.zeros(len(c)), scipy.optimize.nnls
    for i, matrix in enumerate(columns):
        try:
            found[i], residual[i] = nnls(matrix, target, maxiter=limit)
        except RuntimeError:
            found[i] = np.maximum(c[i], 0.0)
    weights[rest] = found / sizes
    with np.errstate(all="ignore"):
        point = -np.einsum("rk,rkm->rm", weights[rest], G) / residual[:, None] ** 2
        excess = (np.einsum("rkm,rm->rk", G, point) + c).max(axis=1, initial=0.0)
        met = (residual > 1e-9) & (excess < np.minimum(1e-8 / residual, 1e-2))
    u[rest] = np.where(met[:, None], point * worst[rest, None], np.nan)
    return u, weights
