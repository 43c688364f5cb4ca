"""A primal-dual interior-point method on a stack of small quadratically constrained programs."""

from __future__ import annotations

from typing import cast

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.constraints import Quadric
from feasopt._regions.frame import Frame
from feasopt.models._programs import rectangle_rows, unit_rows
from feasopt_solvers.program import Array


def nearest(body: Body, frame: Frame, order: float) -> Array:
    """Propose the point of a region of rows and quadrics with the least ‖u‖₂ or ‖u‖∞."""
    r, m = frame.center.shape
    A, b, _ = unit_rows(frame.pull(body.rows.A), body.rows.values(frame.center))
    H, g, c = (
        np.stack(part, axis=1)
        for part in zip(*(cast(Quadric, q).expand(frame) for q in body.curved), strict=True)
    )
    size = np.maximum(np.linalg.norm(g, axis=2), np.abs(c)) + np.einsum("rqii->rq", H) / m
    size[size == 0] = 1.0
    H = H / size[..., None, None]
    M = np.concatenate([g / size[..., None], A], axis=1)
    d = np.concatenate([c / size, -b], axis=1)
    if order != 2:
        sides = rectangle_rows(m)
        M = np.concatenate([np.pad(M, ((0, 0), (0, 0), (0, 1))), np.tile(sides, (r, 1, 1))], axis=1)
        d, H = np.pad(d, ((0, 0), (0, 2 * m))), np.pad(H, ((0, 0), (0, 0), (0, 1), (0, 1)))
    with np.errstate(all="ignore"):
        return _solve(H, M, d, squared=order == 2)[:, :m]


def _solve(H: Array, M: Array, d: Array, squared: bool) -> Array:
    """Minimise ½‖z‖², or z's last entry, with ``M z + d ≤ 0``; the first rows add ½ zᵀH z."""
    (r, k, n), q = M.shape, H.shape[1]
    found, live, identity = np.zeros((r, n)), np.arange(r), np.eye(n)
    z, s, y = np.zeros((r, n)), np.maximum(-d, 1.0), np.ones((r, k))
    for _ in range(60):
        bent = np.einsum("rqij,rj->rqi", H, z)
        J = M.copy()
        J[:, :q] += bent
        primal = np.einsum("rki,ri->rk", M, z) + d + s
        primal[:, :q] += np.einsum("rqi,ri->rq", bent, z) / 2
        dual = np.einsum("rk,rki->ri", y, J) + (z if squared else identity[-1])
        gap = (s * y).mean(axis=1)
        error = np.maximum(np.abs(primal).max(axis=1), np.abs(dual).max(axis=1))
        found[live] = z
        going = ((gap > 1e-11) | (error > 1e-9)) & (gap > 1e-14) & (gap < 1e14)
        if not going.any():
            break
        if not going.all():
            live, H, M, d, z, s, y, J, primal, dual, gap = (
                a[going] for a in (live, H, M, d, z, s, y, J, primal, dual, gap)
            )
        K = np.einsum("rq,rqij->rij", y[:, :q], H) + np.swapaxes(J, 1, 2) @ (J * (y / s)[..., None])
        K += identity * (squared + 1e-15 * np.einsum("rii->ri", K)[:, None] + 1e-13)

        # Mehrotra's predictor, then a corrector that also allows for the constraints' curvature.
        dz, ds, dy, step = _newton(K, J, s, y, dual, primal, -s * y)
        reached = ((s + step * ds) * (y + step * dy)).mean(axis=1)
        target = gap * np.clip((reached / gap) ** 3, 1e-3, 1.0)
        primal[:, :q] += step**2 * np.einsum("ri,rqij,rj->rq", dz, H, dz) / 2
        centring = target[:, None] - s * y - step**2 * ds * dy
        dz, ds, dy, step = _newton(K, J, s, y, dual, primal, centring)
        z, s, y = z + step * dz, s + step * ds, y + step * dy
    return found


def _newton(
    K: Array, J: Array, s: Array, y: Array, dual: Array, primal: Array, centring: Array
) -> tuple[Array, Array, Array, Array]:
    right = -dual - np.einsum("rk,rki->ri", (centring + y * primal) / s, J)
    dz = np.linalg.solve(K, right[..., None])[..., 0]
    ds = -primal - np.einsum("rki,ri->rk", J, dz)
    dy = (centring - y * ds) / s
    shrinkage = np.maximum(-ds / s, -dy / y).max(axis=1, keepdims=True)
    return dz, ds, dy, 1 / np.maximum(1.0, shrinkage / 0.99)
