"""The maximum of one curved constraint over a rectangle, which is at a vertex: Nonlinear (11).

This is NP-hard even for a quadratic. A local maximum never certifies containment, so every
route returns, beside its vertex, an upper bound that is safe.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from feasopt._regions.callables import General
from feasopt._regions.constraints import Block, Quadric
from feasopt._regions.frame import Frame
from feasopt.models import _programs, _scaling
from feasopt.oracles._solver import Solver
from feasopt_solvers import registry
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array, Capability

METHODS = ("auto", "enumerate", "binary", "heuristic")
# "auto" enumerates up to this many outputs; asked to, it goes on to the second number.
ENUMERATED = {"quadric": (24, 32), "general": (20, 26)}
_BINARY_SECONDS = 10.0

Search = Callable[[Any, Frame, Solver], tuple[Array, Array]]


def choose(block: Block, frame: Frame, solver: Solver, method: str) -> tuple[str, Search]:
    """Return the route's name, and its function from a frame to vertices and upper bounds."""
    m = len(_moving(block, frame))
    usual, most = ENUMERATED[block.kind]
    if method == "auto":
        if frame.diagonal and block.separable:
            return "separable", _SEPARABLE[block.kind]
        able = Capability.BINARY in solver.backend.capabilities or (
            solver.auto and not registry.installation_hint("pyomo:scip")
        )
        beyond = "binary" if able and block.kind == "quadric" else "heuristic"
        method = "enumerate" if m <= usual else beyond
    if method == "enumerate" and m > most:
        raise InputError(f"{m} outputs have too many vertices to enumerate. Use method='auto'.")
    if method == "binary" and block.kind != "quadric":
        raise InputError("method='binary' is for quadratics. Use 'enumerate' or 'heuristic'.")
    return _ROUTES[method][0], _ROUTES[method][1][block.kind]


def _moving(block: Block, frame: Frame) -> Array:
    """Return the axes along which this constraint can change."""
    used = block.uses[0]
    if frame.diagonal:
        return np.flatnonzero(used & frame.axes.any(axis=0))
    return np.flatnonzero(frame.axes[:, used].any(axis=(0, 1)))


def _at(block: Block, frame: Frame, v: Array) -> tuple[Array, Array]:
    return v, block.values(frame.point(v))[:, 0]


def uphill(block: Block, frame: Frame, u: Array | None = None) -> Array:
    """Return the vertex that the gradient points to, at u or at the centre."""
    x = frame.center if u is None else frame.point(u)
    return np.where(frame.pull(block.gradients(x, frame.sigma)[0])[:, 0] < 0, -1.0, 1.0)


def _separable_quadric(block: Quadric, frame: Frame, _: Solver) -> tuple[Array, Array]:
    return _at(block, frame, uphill(block, frame))


def _separable_terms(block: General, frame: Frame, _: Solver) -> tuple[Array, Array]:
    v = np.ones(frame.center.shape)
    for j, term in zip(block.columns, block.terms, strict=True):
        center, half = frame.center[:, j], frame.axes[:, j]
        v[block.call(term, center - half) > block.call(term, center + half), j] = -1.0
    return _at(block, frame, v)


def _enumerate_quadric(block: Quadric, frame: Frame, _: Solver) -> tuple[Array, Array]:
    """Split each vertex in halves (a, b), so that all the cross terms are one matrix product."""
    moving = _moving(block, frame)
    first, second = np.array_split(moving, 2)
    every = [_scaling.vertices(0, 2 ** len(half), len(half)) for half in (first, second)]
    (a, b), v = every, np.ones(frame.center.shape)
    points, rows = max(1, 2**20 >> len(moving)), max(1, 2**20 >> len(second))
    for start in range(0, len(frame), points):
        H, g, _c = block.expand(frame[start : start + points])
        of_a, of_b = (
            g[:, half] @ y.T + ((y @ H[:, half][:, :, half]) * y).sum(axis=2) / 2
            for half, y in ((first, a), (second, b))
        )
        cross, best = H[:, first][:, :, second] @ b.T, np.full(len(g), -np.inf)
        for row in range(0, len(a), rows):
            values = a[row : row + rows] @ cross + of_a[:, row : row + rows, None] + of_b[:, None]
            values = values.reshape(len(g), -1)
            top, highest = values.argmax(axis=1), values.max(axis=1)
            better = np.flatnonzero(highest > best)
            best[better] = highest[better]
            v[np.ix_(start + better, first)] = a[row + top[better] // len(b)]
            v[np.ix_(start + better, second)] = b[top[better] % len(b)]
    return _at(block, frame, v)


def _enumerate_general(block: General, frame: Frame, _: Solver) -> tuple[Array, Array]:
    moving, T = _moving(block, frame), frame.matrix
    v, best, count = np.ones(frame.center.shape), np.full(len(frame), -np.inf), 2 ** len(moving)
    for start in range(0, count, 2**14):
        some = _scaling.vertices(start, min(start + 2**14, count), len(moving))
        for i, center in enumerate(frame.center):
            values = block.values(center + some @ T[i][:, moving].T)[:, 0]
            if values.max() > best[i]:
                best[i], v[i, moving] = values.max(), some[values.argmax()]
    return v, best


def _binary(block: Quadric, frame: Frame, solver: Solver) -> tuple[Array, Array]:
    v, upper = _heuristic(block, frame, solver)
    backend = registry.get("pyomo:scip", time_limit=_BINARY_SECONDS) if solver.auto else None
    for i in range(len(frame)):
        one = frame[i : i + 1]
        H, g, c, size = _scaling.unit_quadratic(block, one)
        solution = solver.solve(_programs.highest_quadratic(H, g), backend)
        found = [v[i]] if solution.x is None else [v[i], 2 * np.round(solution.x) - 1]
        v[i] = max(found, key=lambda y: y @ H @ y / 2 + g @ y)
        # Branch and bound has no certificate to recompute; its bound must at least be possible.
        least = v[i] @ H @ v[i] / 2 + g @ v[i]
        if solution.bound is not None and least * (1 - 1e-6) <= solution.bound < np.inf:
            bound = c + size * max(solution.bound, least) * (1 + 1e-8)
            upper[i] = min(upper[i], block.from_quadratic(np.array(bound)))
    return v, upper


def climb(block: Block, frame: Frame, starts: int = 1) -> Array:
    """Return a locally highest vertex: flip the best single sign, for as long as that helps."""
    (r, m), rng = frame.center.shape, np.random.default_rng(0)
    flips, T = 1.0 - 2 * np.eye(m), frame.matrix
    best, highest = np.ones((r, m)), np.full(r, -np.inf)
    for start in range(starts):
        signs = np.tile(rng.choice([-1.0, 1.0], m), (r, 1))
        v, value = _at(block, frame, uphill(block, frame, signs if start else None))
        live = np.arange(r)
        while len(live):
            trials = v[live, None] * flips
            x = frame.center[live, None] + trials @ np.swapaxes(T[live], 1, 2)
            values = block.values(x.reshape(-1, m)).reshape(len(live), m)
            rises = values.max(axis=1) > value[live]
            live, values, trials = live[rises], values[rises], trials[rises]
            v[live] = trials[np.arange(len(live)), values.argmax(axis=1)]
            value[live] = values.max(axis=1)
        better = value > highest
        best[better], highest[better] = v[better], value[better]
    return best


def ceiling(block: Block, frame: Frame) -> Array:
    """Return a safe upper bound on the maximum, without a search."""
    m = frame.center.shape[1]
    if block.kind == "quadric":
        H, g, c = cast(Quadric, block).expand(frame)
        bent = np.minimum(np.abs(H).sum(axis=(1, 2)), m * np.linalg.eigvalsh(H)[:, -1])
        return cast(Quadric, block).from_quadratic(c + np.abs(g).sum(axis=1) + bent / 2)
    # Each vertex is the average of m points on the axes, m times as far out.
    steps = m * np.swapaxes(frame.matrix, 1, 2)
    ends = [block.values((frame.center[:, None] + s).reshape(-1, m)) for s in (steps, -steps)]
    return np.maximum(*ends).reshape(-1, m).mean(axis=1)


def _heuristic(block: Block, frame: Frame, _: Solver) -> tuple[Array, Array]:
    return climb(block, frame, starts=8), ceiling(block, frame)


_SEPARABLE: dict[str, Search] = {"quadric": _separable_quadric, "general": _separable_terms}
_ROUTES: dict[str, tuple[str, dict[str, Search]]] = {
    "enumerate": (
        "vertex enumeration",
        {"quadric": _enumerate_quadric, "general": _enumerate_general},
    ),
    "binary": ("binary program", {"quadric": _binary}),
    "heuristic": ("heuristic", {"quadric": _heuristic, "general": _heuristic}),
}
