"""How large a rectangle or an ellipsoid one curved constraint allows about points inside it.

Each function returns a lower bound, an upper bound, and the u at which the upper one is met.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from feasopt._regions.callables import General
from feasopt._regions.constraints import Block, Quadric
from feasopt._regions.frame import Frame
from feasopt.models._programs import faces
from feasopt.oracles import _quadrics, _vertices
from feasopt.oracles._solver import Solver, resolve
from feasopt.oracles._zeros import bracket_zeros, parabolic_steps
from feasopt_solvers.program import Array

Reach = tuple[Array, Array, Array]
# A quick search finds its crossings to this share. Its lower bound is seldom closer than that.
_QUICK = 1e-4
# A lift's crossing is a solver's answer, and is no more accurate than this.
_OF_A_LIFT = 1e-8


def crossing(
    block: Block, center: Array, step: Array, accuracy: float = 1e-12
) -> tuple[Array, Array]:
    """Bracket the t at which each ray ``center + t·step`` leaves the constraint."""
    center = np.broadcast_to(center, step.shape)
    if block.kind == "quadric":
        t = _quadrics.crossing(cast(Quadric, block), center, step)
        return t, t.copy()

    if (lift := getattr(block, "lift", None)) is not None:
        shift = cast(General, block).shift
        t = np.array([lift.reach(*ray, shift) for ray in zip(center, step, strict=True)])
        return t * (1 - _OF_A_LIFT), t * (1 + _OF_A_LIFT)

    def h(t: Array, which: Array) -> Array:
        return block.values(center[which] + t[:, None] * step[which])[:, 0]

    low, high = np.where(step.any(axis=1), 0.0, np.inf), np.full(len(step), np.inf)
    parabolic_steps(h, low, high, accuracy)
    live = np.flatnonzero(np.isinf(high) & np.isfinite(low))
    for growth in [4.0] * 8 + [1e4] * 5:
        if len(live):
            farther = np.maximum(low[live], 1.0) * growth
            inside = h(farther, live) <= 0
            high[live[~inside]], low[live[inside]] = farther[~inside], farther[inside]
            live = live[inside]
    low[live] = np.inf
    with np.errstate(invalid="ignore"):
        some = np.flatnonzero(high - low > accuracy * high)
    if len(some):
        ends = low[some], high[some]
        low[some], high[some] = bracket_zeros(lambda t, i: h(t, some[i]), *ends, accuracy=accuracy)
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
        lower[inner], upper[inner], u[inner] = _search(block, frame[inner], thorough)
        return (lower, upper, times(upper, u)), "local search with a safe bound"
    part = frame[inner]
    lower[inner], direction = _quadrics.depth(cast(Quadric, block), part)
    u[inner] = unit(direction)
    upper[inner] = crossing(block, part.center, part.step(u[inner]))[1]
    return (np.minimum(lower, upper), upper, times(upper, u)), "secular equation"


def _search(block: Block, frame: Frame, thorough: bool) -> Reach:
    """Turn rays towards the boundary's normal where they cross it, which shortens them.

    That finds a local minimum. The lower bound is the largest ball in a polytope whose corners
    are known to be inside; it is close when the centre is near a smooth boundary.
    """
    (r, m), accuracy = frame.center.shape, 1e-12 if thorough else _QUICK
    if not r:
        return np.zeros(0), np.zeros(0), np.zeros((0, m))

    def normals(part: Frame, x: Array) -> Array:
        return unit(part.pull(block.gradients(x, part.sigma)[0])[:, 0])

    rays = normals(frame, frame.center)[:, None]
    if thorough or not rays.any(axis=2).all():
        scattered = unit(np.random.default_rng(0).standard_normal((4 * m + 16, m)))
        rays = np.concatenate([rays, np.tile(np.vstack([faces(m), scattered]), (r, 1, 1))], axis=1)
    each, rays = frame[np.repeat(np.arange(r), rays.shape[1])], rays.reshape(-1, m)
    reach = crossing(block, each.center, each.step(rays), accuracy)[1]
    live = np.flatnonzero(np.isfinite(reach))
    for turn in range(500 if thorough else 2):
        if turn == 4:  # From here on, only each point's three shortest rays are followed.
            third = np.sort(reach.reshape(r, -1), axis=1)[:, 2]
            live = live[reach[live] <= third[live // (len(reach) // r)]]
        part = each[live]
        turned = normals(part, part.point(reach[live, None] * rays[live]))
        moves = np.abs(turned - rays[live]).max(axis=1) ** 2 > accuracy
        if not len(live := live[moves]):
            break
        shorter = crossing(block, part.center[moves], part[moves].step(turned[moves]), accuracy)[1]
        better = shorter < reach[live] * (1 - 1e-10)
        live = live[better]
        rays[live], reach[live] = turned[moves][better], shorter[better]
    best = reach.reshape(r, -1).argmin(axis=1) + np.arange(r) * (len(reach) // r)
    upper, ray = reach[best], rays[best]

    turned = frame.matrix @ np.linalg.qr(np.dstack([ray, np.tile(np.eye(m), (r, 1, 1))]))[0]
    lower = np.zeros(r)
    for axes in (turned, frame.matrix) if thorough else (turned,):
        steps = (faces(m) @ np.swapaxes(axes, 1, 2)).reshape(-1, m)
        corners = crossing(block, np.repeat(frame.center, 2 * m, axis=0), steps, accuracy)[0]
        with np.errstate(divide="ignore"):
            lower = np.maximum(
                lower, (corners.reshape(r, 2, m).min(axis=1) ** -2.0).sum(axis=1) ** -0.5
            )
    lift = getattr(block, "lift", None)
    if lift is not None and lift.shape.polyhedral and not cast(General, block).shift:
        lower = np.maximum(lower, [*map(lift.ball_within, frame.center, frame.matrix)])
    if m <= 6 and (loose := lower < 0.9 * upper).any():
        cube = rectangle(block, Frame(frame.center, turned)[loose], resolve("auto"), "auto")[0]
        lower[loose] = np.maximum(lower[loose], cube[0])
    return np.minimum(lower, upper), upper, ray


def unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def times(t: Array, directions: Array) -> Array:
    return np.where(np.isfinite(t), t, np.nan)[:, None] * directions
