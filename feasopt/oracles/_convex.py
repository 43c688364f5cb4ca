"""The convex subproblems: standardise, solve by a fast path or the model, and certify."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import cast

import numpy as np

from feasopt._inputs.checks import EPS
from feasopt._regions.body import Body
from feasopt._regions.constraints import Quadric
from feasopt._regions.convexity import watched_in, watching
from feasopt._regions.frame import Frame
from feasopt.models import _programs, _scaling
from feasopt.oracles import _interior_point, _quadrics, _unpolished
from feasopt.oracles._answer import EXACT, Answer, Hyperplane, agrees, closed
from feasopt.oracles._bracket import UNREACHABLE, Bracket
from feasopt.oracles._cutting_planes import CuttingPlanes, offer_duals
from feasopt.oracles._goals import HYPERPLANE, LOWEST, RECTANGLE, Distance
from feasopt.oracles._multipliers import by_constraint
from feasopt.oracles._solver import Solver, resolve
from feasopt_solvers.program import Array

# A solver's point that had to move this far, where the answer is about one, was repaired.
_REPAIRED = 1e-3
_TANGENT_STEPS = 8


def hyperplane(body: Body, frame: Frame, solver: Solver, form: str = "qp") -> Hyperplane:
    """The best separating hyperplane of each centre."""
    with watching(body) as watched:
        return _distance(HYPERPLANE, watched, frame, solver, form)


def touching(body: Body, frame: Frame, solver: Solver) -> Answer:
    """The least rectangle about each centre that meets the region."""
    block = _lone_quadric(body)
    if solver.auto and block and _quadrics.is_round(block, frame) and frame.axes.all():
        lower, upper, point = _quadrics.touch_round(block, frame)
        middle = np.where(np.isfinite(upper), (lower + upper) / 2, lower)
        slope = np.abs(frame.pull(block.gradients(point, point)[0])).sum(axis=2)
        rates = np.divide(1.0, slope, out=np.zeros(slope.shape), where=upper[:, None] > 0)
        exact = closed(lower, upper)
        return Answer(middle, lower, upper, point, exact, "auto", "closed form", multipliers=rates)
    with watching(body) as watched:
        found = _distance(RECTANGLE, watched, frame, solver, "qp")
    return Answer(**{field.name: getattr(found, field.name) for field in fields(Answer)})


def lowest(body: Body, frame: Frame, solver: Solver) -> Answer:
    """The least of the largest g over each frame's unit rectangle."""
    with watching(body) as watched:
        return _lowest(watched, frame, solver)


def _lowest(body: Body, frame: Frame, solver: Solver) -> Answer:
    shares = np.zeros((len(frame), len(body.labels)))
    (value, lower, upper), exact = np.zeros((3, len(frame))), np.zeros(len(frame), bool)
    point, routes = frame.center.copy(), list[str]()
    for index in chunks(np.arange(len(frame)), body):
        part = frame[index]
        bracket = Bracket(LOWEST, body, part, body.tangents(part))
        place, highest = max(body.placed(), key=lambda placed: placed[1].floor)
        bracket.lower[:], bracket.shares[:, place.start] = highest.floor, 1.0
        bracket.offer_point(np.arange(len(index)), np.zeros(part.center.shape))
        _solve(bracket, solver, "qp")
        _probe(bracket, np.ones(len(index)))
        shares[index] = bracket.shares
        size = np.abs(part.center) + part.sigma
        pad = 8 * EPS * np.einsum("rm,rm->r", np.abs(bracket.normal), size)
        pad += 8 * EPS * np.nan_to_num(np.abs(bracket.upper), posinf=0.0)
        lower[index] = np.minimum(bracket.lower, bracket.upper) - pad
        value[index], upper[index] = bracket.upper, bracket.upper + pad
        point[index] = part.point(bracket.u)
        exact[index] = closed(bracket.lower, bracket.upper, EXACT) | ~bracket.open()
        if solver.restricted:
            value[index] = np.where(np.isnan(bracket.own), value[index], bracket.own)
            exact[index] &= np.isclose(value[index], bracket.upper, rtol=EXACT, atol=1e-9)
        routes += bracket.routes
    rates = _known(by_constraint(body, shares), exact, value)
    return Answer(value, lower, upper, point, exact, solver.name, joined(routes), multipliers=rates)


def intersects(body: Body, frame: Frame, solver: Solver) -> Answer:
    """Whether each frame's unit rectangle meets the region.

    A point that solves the feasibility system proves that it does. A solver's word that there
    is none proves nothing, so the rest are settled by the touching rectangle's bounds.
    """
    surely, point = body.contains(frame.center), frame.center.copy()
    for i in [] if solver.auto else np.flatnonzero(~surely):
        program = _programs.intersection(*_scaling.constraints(body, frame[i : i + 1]))
        solver.insist_on_cones(body, program)
        if solver.takes(program) and (u := solver.solve(program).x) is not None:
            point[i] = frame[i : i + 1].point(np.clip(u[: body.dim], -1.0, 1.0)[None])[0]
            surely[i] = body.contains(point[i : i + 1])[0]
    value, possibly, rest = surely.copy(), surely.copy(), ~surely
    t = touching(body, frame[rest], solver)
    surely[rest], value[rest], possibly[rest] = t.upper <= 1, t.value <= 1 + 1e-12, t.lower <= 1
    value &= possibly | solver.restricted
    point[rest] = np.where(value[rest, None], t.point, np.nan)
    route = t.route if rest.any() or solver.auto else "model"
    return Answer(value, surely, possibly, point, surely == possibly, solver.name, route)


def chunks(index: Array, body: Body) -> Iterator[Array]:
    """Split a stack so that its (r, k, m) arrays stay in the processor's cache."""
    size = max(1, 250_000 // ((len(body.labels) + 2 * body.dim) * (body.dim + 1)))
    return (index[first : first + size] for first in range(0, len(index), size))


def _distance(goal: Distance, body: Body, frame: Frame, solver: Solver, form: str) -> Hyperplane:
    value, lower, upper, offset = np.zeros((4, len(frame)))
    rates = np.zeros((len(frame), len(body.labels)))
    point, normal, routes = frame.center.copy(), np.zeros(frame.center.shape), list[str]()
    for index in chunks(np.flatnonzero(~body.contains(frame.center)), body):
        part = frame[index]
        cuts = body.tangents(part)
        scale = _scaling.violation(cuts)
        scale[~(scale > 0) | np.isinf(scale)] = 1.0
        part = part.scaled(scale)
        bracket = Bracket(goal, body, part, cuts.scaled(scale))
        bracket.lower[:] = 0.0
        if not solver.auto and (singular := np.flatnonzero(part.singular)).size:
            # Γ may lie off the plane in which the outputs vary, and no solver can prove that.
            trial = Bracket(goal, body, part[singular], bracket.first[singular])
            _solve(trial, resolve("auto"), "qp")
            gone = trial.lower >= UNREACHABLE
            bracket.lower[singular[gone]] = np.inf
            bracket.normal[singular[gone]] = trial.normal[gone]
            bracket.gap[singular[gone]] = trial.gap[gone]
        _solve(bracket, solver, form)
        _probe(bracket, bracket.upper)

        low = np.where(part.singular & (bracket.lower >= UNREACHABLE), np.inf, bracket.lower)
        slope = part.pull(bracket.normal[:, None])[:, 0] / scale[:, None]
        spread = np.linalg.norm(slope, axis=1)
        steepness = spread if goal is HYPERPLANE else np.abs(slope).sum(axis=1)
        rates[index] = bracket.shares / np.where(steepness > 0, steepness, np.nan)[:, None]
        # Rounding in g's own value is all that the certificates cannot see.
        noise = 16 * EPS * np.einsum("rm,rm->r", np.abs(bracket.normal), np.abs(part.center))
        pad = 1e-13 + np.minimum(noise / np.where(bracket.gap > 0, bracket.gap, np.inf), 0.5)
        pad += 0.0 if body.algebraic else 1e-8  # a callable may cancel digits out of sight
        value[index] = scale * np.where(np.isfinite(bracket.upper), bracket.upper, low)
        value[index] = np.where(np.isnan(bracket.own), value[index], scale * bracket.own)
        lower[index] = scale * np.minimum(low, bracket.upper) * (1 - pad)
        upper[index] = scale * np.maximum(low, bracket.upper) * (1 + pad)
        spread[np.isinf(low) | (spread == 0)] = 1.0
        point[index], normal[index] = part.point(bracket.u), bracket.normal / spread[:, None]
        offset[index] = np.einsum("rm,rm->r", normal[index], part.center) - bracket.gap / spread
        routes += bracket.routes
    exact = agrees(value, lower, upper)
    rates, route = _known(by_constraint(body, rates), exact, value), joined(routes)
    return Hyperplane(
        value, lower, upper, point, exact, solver.name, route, normal, offset, multipliers=rates
    )


def _known(rates: Array, exact: Array, value: Array) -> Array:
    return np.where((exact & np.isfinite(value))[:, None], rates, np.nan)


def _probe(bracket: Bracket, radius: Array) -> None:
    for block in watched_in(bracket.body):
        found = np.isfinite(bracket.u).all(axis=1) & np.isfinite(radius)
        block.probe(bracket.frame[found], bracket.u[found], bracket.normal[found], radius[found])


def _solve(bracket: Bracket, solver: Solver, form: str) -> None:
    if solver.auto and form == "qp":
        _fast_path(bracket)
    index = np.flatnonzero(bracket.open())
    if not len(index):
        return
    proposals = (_as_printed if form == "nlp" else _by_model)(bracket, index, solver)
    if solver.restricted:
        for row in np.flatnonzero(np.isnan(proposals[:, 0])):
            bracket.took("cuts at its own iterates")
            proposals[row] = _unpolished.cut_at_its_own_iterates(bracket, index[row], solver)
        _unpolished.record(bracket, index, proposals, solver)
        return
    bracket.certify(index, proposals)
    with np.errstate(invalid="ignore"):
        if not solver.auto and (np.abs(bracket.u[index] - proposals) > _REPAIRED).any():
            bracket.took("repaired")
    for i, u in zip(index.tolist(), proposals, strict=True):
        # Cuts polish an answer. They do not stand in for a solver that got a plain LP or QP
        # wrong, unless polish was asked for: that shows as wide bounds.
        asked = solver.auto or solver.backend.polish
        plain = not (asked or bracket.body.curved or bracket.goal is LOWEST)
        wrong = plain and not closed(bracket.lower[i], bracket.upper[i], 0.1)
        stands = np.isfinite(u).all() and wrong
        if bracket.open([i])[0] and not stands:
            bracket.took("cutting planes")
            CuttingPlanes(bracket, i, solver).run(u)


def _fast_path(bracket: Bracket) -> None:
    goal, body, frame = bracket.goal, bracket.body, bracket.frame
    every, block = np.arange(len(frame)), _lone_quadric(body)
    u, weights = goal.relax(bracket.first)
    bracket.offer_multipliers(every, bracket.first, weights)
    if not body.curved:
        bracket.took("active set")
        bracket.offer_point(every, u)
    elif goal is LOWEST:
        if block and _quadrics.is_round(block, frame):
            bracket.took("closed form")
            bracket.certify(every, _quadrics.lowest_round(block, frame))
    elif body.algebraic and (live := every[bracket.open()]).size:
        if block and goal is HYPERPLANE:
            bracket.took("secular equation")
            bracket.certify(live, _quadrics.project(block, frame[live]))
        else:
            bracket.took("interior point")
            order = cast(Distance, goal).order
            bracket.certify(live, _interior_point.nearest(body, frame[live], order))
    elif goal is HYPERPLANE and not (body.algebraic or body.lifted):
        _follow_tangents(bracket, u)


def _follow_tangents(bracket: Bracket, u: Array) -> None:
    """Solve over the tangents at the last solution, which soon settles a smooth edge."""
    bracket.took("successive tangents")
    body, live = bracket.body, np.flatnonzero(np.isfinite(u).all(axis=1))
    for _ in range(_TANGENT_STEPS):
        if not len(live):
            break
        cuts = body.tangents(bracket.frame[live], u[live])
        moved, weights = bracket.goal.relax(cuts)
        bracket.offer_multipliers(live, cuts, weights)
        # The distance is stationary at the solution, so it settles twice as fast as the point.
        going, u[live] = np.abs(moved - u[live]).max(axis=1) > 3e-4, moved
        live = live[going]
    bracket.certify(np.arange(len(u)), u)


def _by_model(bracket: Bracket, index: Array, solver: Solver) -> Array:
    """Solve the explicit model of each point. NaN marks those that need cutting planes."""
    goal, body, first = bracket.goal, bracket.body, bracket.first
    proposals, solutions, levels = np.full((len(index), body.dim), np.nan), [], []
    backend = solver.for_lifts() if body.lifted else None
    for row, i in enumerate(index):
        level = goal.level(first[i : i + 1]) if goal is LOWEST else None
        if body.curved or body.lifted:
            program = goal.model(
                *_scaling.constraints(body, bracket.frame[i : i + 1], level), level
            )
            solver.insist_on_cones(body, program)
            if program.lacks((backend or solver.backend).capabilities):
                break
        else:
            program = goal.model(first.G[i], first.c[i], [], level)
        bracket.took("model")
        solutions.append(
            solver.own_answer(program) if solver.restricted else solver.solve(program, backend)
        )
        levels.append(level)
        if (x := solutions[-1].x) is not None:
            proposals[row] = x[: body.dim]
    if not (body.curved or body.lifted):
        offer_duals(bracket, index, first[index], solutions, levels)
    return proposals


def _as_printed(bracket: Bracket, index: Array, solver: Solver) -> Array:
    """Solve Linear (6). Its v are the multipliers, and w points away from the nearest point."""
    cuts, m = bracket.first[index], bracket.body.dim
    proposals, weights = np.zeros((len(index), m)), np.zeros(cuts.c.shape)
    for i in range(len(index)):
        program = _programs.hyperplane_nlp(cuts.G[i], cuts.c[i])
        x = cast(Array, solver.own_answer(program).x)
        w, weights[i] = x[:m], x[m + 1 : -1]
        proposals[i] = -w / (w @ w or 1.0)
    bracket.took("model")
    bracket.offer_multipliers(index, cuts, weights / _programs.unit_rows(cuts.G, cuts.c)[2])
    return proposals


def _lone_quadric(body: Body) -> Quadric | None:
    alone = len(body.blocks) == 1 and body.blocks[0].kind == "quadric"
    return cast(Quadric, body.blocks[0]) if alone else None


def joined(routes: list[str]) -> str:
    return ", ".join(dict.fromkeys(routes)) or "closed form"
