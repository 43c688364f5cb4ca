"""How large a rectangle or an ellipsoid one curved constraint allows about points inside it.

Each function returns a lower bound, an upper bound, and the u at which the upper one is met.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from feasopt._regions.constraints import Block, Quadric
from feasopt._regions.frame import Frame
from feasopt.models._programs import faces
from feasopt.oracles import _quadrics, _vertices
from feasopt.oracles._solver import Solver, resolve
from feasopt.oracles._zeros import bracket_zeros
from feasopt_solvers.program import Array

Reach = tuple[Array, Array, Array]


def crossing(block: Block, center: Array, step: Array) -> tuple[Array, Array]:
    """Bracket the t at which each ray ``center + t·step`` leaves the constraint."""
    center = np.broadcast_to(center, step.shape)
    if block.kind == "quadric":
        t = _quadrics.crossing(cast(Quadric, block), center, step)
        return t, t.copy()

    def h(t: Array, which: Array) -> Array:
        return block.values(center[which] + t[:, None] * step[which])[:, 0]

    low, high, live = np.zeros(len(step)), np.ones(len(step)), np.flatnonzero(step.any(axis=1))
    low[~step.any(axis=1)] = np.inf
    for growth in [4.0] * 8 + [1e4] * 5:
        live = live[h(high[live], live) <= 0]
        low[live] = high[live]
        high[live] *= growth
    low[live] = np.inf
    some = np.flatnonzero(np.isfinite(low))
    high[np.isinf(low)] = np.inf
    low[some], high[some] = bracket_zeros(lambda t, i: h(t, some[i]), low[some], high[some])
    return low, high


def rectangle(block: Block, frame: Frame, solver: Solver, method: str) -> tuple[Reach, str]:
    """Pull the worst vertex back to the boundary until none is outside (Nonlinear Prop. 3.3)."""
    route, search = _vertices.choose(block, frame, solver, method)
    r, m = frame.center.shape
    v = _vertices.uphill(block, frame)
    lower, upper = crossing(block, frame.center, frame.step(v))
    # Where that ray never leaves, an axis does, or else the constraint never binds.
    for i in np.flatnonzero(np.isinf(upper)):
        axes = faces(m)
        low, high = crossing(block, frame.center[i], axes @ frame.matrix[i].T)
        lower[i], upper[i], v[i] = low.min(), high.min(), axes[high.argmin()]

    def pull_back(live: Array, found: Array) -> Array:
        low, high = crossing(block, frame.center[live], frame[live].step(found))
        shrunk = high < lower[live] * (1 - 1e-11)
        lower[live[shrunk]], upper[live[shrunk]] = low[shrunk], high[shrunk]
        v[live[shrunk]] = found[shrunk]
        return shrunk

    start = np.flatnonzero(np.isfinite(upper) & (lower > 0))
    live = start if m > 8 and route != "separable" else start[:0]
    while len(live):  # A cheap climb first saves whole passes over the vertices.
        live = live[pull_back(live, _vertices.climb(block, frame[live].scaled(lower[live])))]
    live, highest = start, np.zeros(r)
    while len(live):
        found, highest[live] = search(block, frame[live].scaled(lower[live]), solver)
        live = live[pull_back(live, found)]

    if route in ("heuristic", "binary program") and (live := start[highest[start] > 0]).size:
        # The maximum is convex in t, so a chord from the centre lies above it; so does the ceiling.
        depth = -block.values(frame.center[live])[:, 0]
        chord = lower[live] * depth / (depth + highest[live])
        safe, unsafe = np.zeros(len(live)), lower[live]
        for _ in range(30):
            middle = (safe + unsafe) / 2
            fits = _vertices.ceiling(block, frame[live].scaled(middle)) <= 0
            safe, unsafe = np.where(fits, middle, safe), np.where(fits, unsafe, middle)
        lower[live] = np.maximum(chord, safe)
    return (lower * (1 - 1e-11), upper, times(upper, v)), route


def ellipsoid(block: Block, frame: Frame, thorough: bool) -> tuple[Reach, str]:
    """The distance in u to the constraint's boundary."""
    lower, upper, u = np.zeros(len(frame)), np.zeros(len(frame)), np.zeros(frame.center.shape)
    still = ~frame.sigma[:, block.uses[0]].any(axis=1)
    lower[still] = upper[still] = np.inf
    inner = np.flatnonzero((block.values(frame.center)[:, 0] < 0) & ~still)
    if block.kind != "quadric":
        for i in inner:
            lower[i], upper[i], u[i] = _search(block, frame[i : i + 1], thorough)
        return (lower, upper, u), "local search with a safe bound"
    part = frame[inner]
    lower[inner], direction = _quadrics.depth(cast(Quadric, block), part)
    u[inner] = unit(direction)
    upper[inner] = crossing(block, part.center, part.step(u[inner]))[1]
    return (np.minimum(lower, upper), upper, times(upper, u)), "secular equation"


def _search(block: Block, frame: Frame, thorough: bool) -> tuple[float, float, Array]:
    """Turn rays towards the boundary's normal where they cross it, which shortens them.

    That finds a local minimum. The lower bound is the largest ball in a polytope whose corners
    are known to be inside; it is close when the centre is near a smooth boundary.
    """
    center, T, m = frame.center[0], frame.matrix[0], frame.center.shape[1]

    def normals(x: Array) -> Array:
        return unit(block.gradients(x, np.broadcast_to(frame.sigma, x.shape))[0][:, 0] @ T)

    rays = normals(center[None])
    if thorough or not rays.any():
        scattered = np.random.default_rng(0).standard_normal((4 * m + 16, m))
        rays = np.vstack([rays, faces(m), unit(scattered)])
    reach = crossing(block, center, rays @ T.T)[1]
    live = np.flatnonzero(np.isfinite(reach))
    for turn in range(500 if thorough else 2):
        if turn == 4:
            live = live[np.argsort(reach[live])[:3]]
        if not len(live):
            break
        turned = normals(center + reach[live, None] * rays[live] @ T.T)
        shorter = crossing(block, center, turned @ T.T)[1]
        better = shorter < reach[live] * (1 - 1e-10)
        live = live[better]
        rays[live], reach[live] = turned[better], shorter[better]
    upper, ray = reach.min(), rays[reach.argmin()]

    lower, turned = 0.0, np.linalg.qr(np.column_stack([ray, np.eye(m)]))[0]
    for axes in (T @ turned, T) if thorough else (T @ turned,):
        corners = crossing(block, center, np.vstack([axes.T, -axes.T]))[0].reshape(2, m)
        with np.errstate(divide="ignore"):
            lower = max(lower, np.sum(corners.min(axis=0) ** -2.0) ** -0.5)
    if m <= 6 and lower < 0.9 * upper:
        cube = Frame(frame.center, (T @ turned)[None])
        lower = max(lower, rectangle(block, cube, resolve("auto"), "auto")[0][0][0])
    return min(lower, upper), upper, ray


def unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def times(t: Array, directions: Array) -> Array:
    return np.where(np.isfinite(t), t, np.nan)[:, None] * directions
