"""The oracles that ask what fits inside the region, constraint by constraint."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.body import Body
from feasopt._regions.convexity import watched_in, watching
from feasopt._regions.frame import Frame
from feasopt.models import _programs, _scaling
from feasopt.oracles import _reach, _vertices
from feasopt.oracles._answer import Answer, agrees, closed
from feasopt.oracles._convex import chunks, joined
from feasopt.oracles._solver import Solver
from feasopt_solvers.program import Array, Program

RECTANGLE, ELLIPSOID = 1, 2
# The route of a model that only takes the least of limits that were found without the solver.
NOTHING_TO_DO = "closed form, and a model of its result"


def inscribed(
    body: Body,
    frame: Frame,
    solver: Solver,
    order: int,
    method: str = "auto",
    thorough: bool = True,
) -> Answer:
    """The greatest rectangle (order 1) or ellipsoid (order 2) about each centre that fits."""
    with watching(body) as watched:
        return _inscribed(watched, frame, solver, order, method, thorough)


def _inscribed(
    body: Body, frame: Frame, solver: Solver, order: int, method: str, thorough: bool
) -> Answer:
    (lower, upper), own = np.zeros((2, len(frame))), np.full(len(frame), np.nan)
    point, routes = frame.center.copy(), list[str]()
    for index in chunks(np.flatnonzero(body.contains(frame.center)), body):
        part, every = frame[index], np.arange(len(index))
        rows = _scaling.row_limits(body, part, order)
        reaches = [_nearest_row(body, part, rows, order)] if rows.size else []
        curved = slice(len(reaches), None)
        for block in body.curved:
            reach, route = (
                _reach.rectangle(block, part, solver, method)
                if order == RECTANGLE
                else _reach.ellipsoid(block, part, thorough)
            )
            reaches.append(reach)
            routes.append(route)
        low, high, u = (np.stack(found, axis=1) for found in zip(*reaches, strict=True))
        binding = high.argmin(axis=1)
        lower[index], upper[index] = low.min(axis=1), high[every, binding]
        point[index] = part.point(u[every, binding])
        # Rounding in g matters as much as the centre is large beside its way to the boundary.
        way, size = np.abs(point[index] - part.center), np.abs(part.center)
        with np.errstate(all="ignore"):
            pad = 1e-13 + np.fmin(16 * EPS / np.nanmax(way / size, axis=1, initial=0.0), 1e-6)
        lower[index] *= 1 - pad
        upper[index] *= 1 + pad
        for i in every if not solver.auto else ():
            if 0 < (size := upper[index[i]]) < np.inf:
                modelled = [
                    block.kind == "quadric" or block in body.lifted for block in body.curved
                ]
                routes.append("model" if any(modelled) else NOTHING_TO_DO)
                one = part[i : i + 1].scaled(np.array([size]))
                programs = _models(body, one, order, low[i, curved] / size, u[i, curved] / size)
                own[index[i]] = size * _solve(programs, body, solver)
                if not solver.backend.polish:  # Polish that is asked for keeps what was proved.
                    lower[index[i]] = min(lower[index[i]], own[index[i]])
    exact = closed(lower, upper)
    value = np.where(exact, np.where(upper < np.inf, (lower + upper) / 2, upper), upper)
    if solver.restricted:
        value = np.where(np.isnan(own), value, own)
        exact = agrees(value, lower, upper)
    return Answer(value, lower, upper, point, exact, solver.name, joined(routes))


def highest(body: Body, frame: Frame, solver: Solver, method: str) -> Answer:
    """The greatest g over each frame's unit rectangle."""
    with watching(body) as watched:
        for block in watched_in(watched):  # Enumeration draws no tangent to try its values on.
            block.tangents(frame.center, frame.sigma)
        return _highest(watched, frame, solver, method)


def _highest(body: Body, frame: Frame, solver: Solver, method: str) -> Answer:
    found, routes = [], list[str]()
    if body.rows.labels:
        found.append(_highest_row(body, frame, solver))
        routes.append("closed form" if solver.auto else NOTHING_TO_DO)
    for block in body.curved:
        route, search = _vertices.choose(block, frame, solver, method)
        v, ceiling = search(block, frame, solver)
        found.append((block.values(frame.point(v))[:, 0], ceiling, v))
        routes.append(route)
    low, high, v = (np.stack(part, axis=1) for part in zip(*found, strict=True))
    best = (np.arange(len(frame)), low.argmax(axis=1))
    lower, upper = low[best], np.maximum(high.max(axis=1), low[best])
    point = frame.point(v[best])
    exact = closed(lower, upper)
    with np.errstate(invalid="ignore"):
        rise = lower - body.values(frame.center).max(axis=1)
    pad = np.nan_to_num(1e-13 * (np.abs(lower) + np.abs(rise)), posinf=0.0)  # for rounding in g
    return Answer(lower, lower - pad, upper + pad, point, exact, solver.name, joined(routes))


def _nearest_row(body: Body, frame: Frame, limits: Array, order: int) -> _reach.Reach:
    least = limits.min(axis=1)
    g = frame.pull(body.rows.A[limits.argmin(axis=1), None])[:, 0]
    direction = np.sign(g) if order == RECTANGLE else _reach.unit(g)
    return least, least, _reach.times(least, direction)


def _highest_row(body: Body, frame: Frame, solver: Solver) -> _reach.Reach:
    rows = body.rows
    upper, g = np.zeros(len(frame)), np.zeros(frame.center.shape)
    for index in chunks(np.arange(len(frame)), body):
        G = frame[index].pull(rows.A)
        tops = rows.values(frame.center[index]) + np.abs(G).sum(axis=2)
        upper[index], g[index] = tops.max(axis=1), G[np.arange(len(G)), tops.argmax(axis=1)]
    v = np.where(g < 0, -1.0, 1.0)
    for i in () if solver.auto else range(len(frame)):
        program = _programs.highest_linear(g[i])
        x = cast(Array, solver.own_answer(program).x)
        # An interior-point solver ends beside the vertex, and may not see a tiny coefficient.
        v[i] = np.where(np.abs(program.c) < 1e-6, v[i], np.sign(x))
    return rows.values(frame.point(v)).max(axis=1), upper, v


def _models(body: Body, frame: Frame, order: int, limits: Array, u: Array) -> Iterator[Program]:
    """Yield one point's model; then the same with each curved constraint as the limit it sets.

    A callable is always given by its limit, since what bounds it is found by calling it.
    """
    rows = _scaling.row_limits(body, frame, order)[0]
    native = np.array([b.kind == "quadric" or b in body.lifted for b in body.curved], dtype=bool)
    native &= np.isfinite(limits)
    for written in (native, np.zeros_like(native)) if native.any() else (native,):
        known = np.append(rows, limits[~written])
        blocks = [block for block, keep in zip(body.curved, written, strict=True) if keep]
        if order == RECTANGLE:
            pairs = zip(blocks, np.where(u[written] < 0, -1.0, 1.0), strict=True)
            vertices = [_scaling.along(block, frame, v) for block, v in pairs]
            yield _programs.greatest_rectangle(known, vertices)
        else:
            # A lift is held along the ray that was found, and to the bound that is safe.
            rays = zip(blocks, _reach.unit(u[written]), limits[written], strict=True)
            lifts = [
                (_scaling.along(b, frame, ray), safe) for b, ray, safe in rays if b in body.lifted
            ]
            known = np.append(known, [safe for _, safe in lifts])
            corners = [ray for ray, _ in lifts]
            yield _programs.greatest_ellipsoid(known, _scaling.quadrics(blocks, frame), corners)


def _solve(programs: Iterator[Program], body: Body, solver: Solver) -> float:
    """Return the solver's t, whose true value is at most one."""
    t = None
    for program in programs:
        solver.insist_on_cones(body, program)
        if not solver.takes(program):
            if solver.restricted:  # The other program holds only what was found without it.
                solver.backend._refuse_what_it_lacks(program)
            continue
        solution = solver.own_answer(program) if solver.restricted else solver.solve(program)
        if solution.x is not None:
            t = max(solution.x[0], 0.0)
            if t > 1 - 1e-6 or solver.restricted:
                break
    if t is None:
        raise solver.failure(program, solution)
    return t
