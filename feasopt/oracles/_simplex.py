"""The dual simplex method on a stack of small linear programs at once."""

from __future__ import annotations

import numpy as np

from feasopt.models._programs import faces
from feasopt_solvers.program import Array


def minimise_last(G: Array, c: Array, slope: Array | None) -> tuple[Array, Array]:
    """Minimise t over (u, t), for stacks G (r, k, m) and c (r, k).

    Without ``slope``: ``G u + c ≤ 0`` and ``|u| ≤ t``. With it: ``G u + c ≤ slope·t`` and
    ``|u| ≤ 1``. Returns u (NaN if infeasible) and the rows' multipliers. They stay dual
    feasible throughout, so even an unfinished solve gives a valid bound.
    """
    r, k, m = G.shape
    M, d = np.zeros((r, k + 2 * m, m + 1)), np.zeros((r, k + 2 * m))
    M[:, :k, :m], M[:, k:, :m], d[:, :k] = G, faces(m), c
    reach = np.abs(G).sum(axis=2)
    if slope is None:
        M[:, k:, m] = -1.0
        first = (c / np.where(reach > 0, reach, 1.0)).argmax(axis=1)
    else:
        M[:, :k, m], d[:, k:] = -slope, -1.0
        first = ((c - reach) / slope).argmax(axis=1)

    # The most demanding row, with the sides that it pushes u against, is dual feasible.
    live = rows = np.arange(r)
    basis = np.column_stack([first, k + np.arange(m) + m * (G[rows, first] > 0)])
    inverse = np.linalg.inv(M[rows[:, None], basis])
    u, weights = np.empty((r, m)), np.zeros((r, k + 2 * m))
    for remaining in range(20 * m + 2 * k, -1, -1):
        z = -np.einsum("rij,rj->ri", inverse, d[rows[:, None], basis])
        y = np.maximum(-inverse[:, m], 0.0)
        excess = np.einsum("rkj,rj->rk", M, z) + d
        excess[rows[:, None], basis] = 0.0
        entering = excess.argmax(axis=1)
        done = (excess[rows, entering] <= 1e-13 * np.abs(z[:, :m]).max(axis=1)) | (remaining == 0)
        column = np.einsum("ri,rij->rj", M[rows, entering], inverse)
        allowed = column > 1e-11 * np.abs(column).max(axis=1, keepdims=True)
        blocked = ~done & ~allowed.any(axis=1)
        if (ended := done | blocked).any():
            u[live[ended]] = np.where(blocked[ended, None], np.nan, z[ended, :m])
            y[blocked] = np.maximum(-column[blocked], 0.0)
            weights[live[ended, None], basis[ended]] = y[ended]
            weights[live[blocked], entering[blocked]] = 1.0
            if ended.all():
                break
            live, M, d, basis, inverse, y, column, allowed, entering = (
                a[~ended] for a in (live, M, d, basis, inverse, y, column, allowed, entering)
            )
            rows = np.arange(len(live))
        # Among ties, the small term prefers the largest pivot.
        ratio = np.divide(y + 1e-15, column, out=np.full(y.shape, np.inf), where=allowed)
        leaving = ratio.argmin(axis=1)
        pivot = inverse[rows, :, leaving] / column[rows, leaving, None]
        inverse -= pivot[:, :, None] * column[:, None, :]
        inverse[rows, :, leaving] = pivot
        basis[rows, leaving] = entering
    return u, weights[:, :k]
