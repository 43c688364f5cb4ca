"""The point of a polyhedron that is nearest the origin, for a stack of small problems."""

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
    for method in (_active_set, _least_squares) if len(rest) > 100 else (_least_squares,):
        if len(rest):
            point, weights[rest] = method(G[rest], np.maximum(c[rest] / worst[rest, None], -1e12))
            u[rest] = point * worst[rest, None]
            rest = rest[np.isnan(point[:, 0])]
    return u, weights


def _active_set(G: Array, c: Array) -> tuple[Array, Array]:
    """Goldfarb and Idnani's dual method on all problems at once. NaN where it is in doubt.

    The active rows sit in m slots. ``N`` is their pseudo-inverse, with zeros for empty slots, and
    ``H`` projects on their null space. Both change by rank one when a row comes or goes.
    """
    r, k, m = G.shape
    found, weights, live = np.full((r, m), np.nan), np.zeros((r, k + 1)), np.arange(r)
    u, y, slots = np.zeros((r, m)), np.zeros((r, m)), np.full((r, m), k)
    N, H = np.zeros((r, m, m)), np.tile(np.eye(m), (r, 1, 1))
    entering, gained, going = np.zeros(r, dtype=np.intp), np.zeros(r), np.ones(r, dtype=bool)
    for _ in range(4 * m + 10):
        rows, excess = np.arange(len(live)), np.einsum("rkm,rm->rk", G, u) + c
        entering = np.where(gained > 0, entering, excess.argmax(axis=1))
        violation = excess[rows, entering]
        done = going & (violation <= 1e-13) & (gained == 0)
        found[live[done]], weights[live[done, None], slots[done]] = u[done], y[done]
        going &= ~done
        if going.sum() < 20:
            break
        if going.mean() < 0.7:  # Copying costs a whole step, so finished problems idle a while.
            live, slots, entering = live[going], slots[going], entering[going]
            G, c, N, H, u, y = G[going], c[going], N[going], H[going], u[going], y[going]
            gained, violation, going = gained[going], violation[going], going[going]
            rows = np.arange(len(live))

        normal = G[rows, entering]
        z, fall = np.einsum("rij,rj->ri", H, normal), np.einsum("rij,rj->ri", N, normal)
        room = np.einsum("ri,ri->r", z, z)
        full = np.divide(violation, room, out=np.full(len(live), np.inf), where=room > 1e-8)
        ratio = np.divide(y, fall, out=np.full(y.shape, np.inf), where=fall > 1e-12)
        leaving = ratio.argmin(axis=1)
        step = np.minimum(full, ratio[rows, leaving])
        going &= np.isfinite(step)
        step[~going] = 0.0
        u, y, gained = u - step[:, None] * z, y - step[:, None] * fall, gained + step

        adds = going & (step == full)
        v = np.where(adds[:, None], z, N[rows, leaving]) * going[:, None]
        scaled = v / np.maximum(np.einsum("ri,ri->r", v, v), 1e-300)[:, None]
        N -= (
            np.where(adds[:, None], fall, np.einsum("rij,rj->ri", N, v))[..., None]
            * scaled[:, None]
        )
        H += np.where(adds[:, None], -v, v)[..., None] * scaled[:, None]
        slot = (rows, np.where(adds, slots.argmax(axis=1), leaving))
        N[slot], y[slot] = scaled * adds[:, None], gained * adds
        slots[slot], gained = np.where(adds, entering, k), gained * ~adds
    return found, np.maximum(weights[:, :k], 0.0)


def _least_squares(G: Array, c: Array) -> tuple[Array, Array]:
    """Lawson and Hanson's reduction to non-negative least squares, which takes any case."""
    sizes = np.maximum(1.0, -c)
    columns = np.concatenate([np.swapaxes(G, 1, 2), c[:, None]], axis=1) / sizes[:, None]
    target, limit = np.eye(G.shape[2] + 1)[-1], 50 * c.shape[1] + 500
    weights, residual = np.zeros(c.shape), np.zeros(len(c))
    for i, matrix in enumerate(columns):
        try:
            weights[i], residual[i] = scipy.optimize.nnls(matrix, target, maxiter=limit)
        except RuntimeError:
            weights[i] = np.maximum(c[i], 0.0)
    weights /= sizes
    with np.errstate(all="ignore"):
        point = -np.einsum("rk,rkm->rm", weights, G) / residual[:, None] ** 2
        excess = (np.einsum("rkm,rm->rk", G, point) + c).max(axis=1, initial=0.0)
        met = (residual > 1e-9) & (excess < np.minimum(1e-8 / residual, 1e-2))
    return np.where(met[:, None], point, np.nan), weights
