"""The region widened and narrowed by its tolerances, within which either verdict is right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.frame import Frame
from feasopt._regions.lifted import Pieces
from feasopt._regions.region import Box, Region, display_names
from feasopt._requirements.meaning import meaning_of, requirements_of
from feasopt._requirements.quantity import Ratio, Slack
from feasopt._requirements.requirement import Requirement
from feasopt._requirements.tolerances import Tolerance, no_single_meaning, slacks
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Array

# The end of an interval is sought this far out, and then halved in on to the last digit.
_STEPS_OUT, _HALVINGS = 2.0 ** np.arange(-200, 201), 60


@dataclass(frozen=True, eq=False)
class Zones:
    """A mean is acceptable where ``wide`` has g ≤ ε, and desirable where ``narrow`` has g ≤ -ε.

    Both are the region's own body, unless some tolerance is not in the units of its g. They have
    as many constraints as each other. ``of_the_body`` is as near as the body's own constraints can
    come (for a ratio, before it is multiplied by the denominator), and ``given`` says whether there
    is any tolerance at all. ``slacks`` has each requirement that has one.
    """

    wide: Body
    narrow: Body
    epsilon: Array
    of_the_body: Array
    given: bool
    slacks: tuple[tuple[Requirement, Slack], ...]

    def either_way(self, means: Array) -> Array:
        """Which means lie within the tolerance, so that both verdicts are right."""
        epsilon = self.epsilon * (1 - 1e-9)  # a mean that is put exactly ε away is outside the zone
        desirable = (self.narrow.values(means) <= -epsilon).all(axis=1)
        return np.asarray(~desirable & (self.wide.values(means) <= epsilon).all(axis=1))


class _Part(NamedTuple):
    """One block's share of the zones."""

    wide: Block
    narrow: Block
    epsilon: Array
    of_the_body: Array


def zones(region: Region, tolerance: Tolerance) -> Zones:
    body, names = region._body, display_names(region.names, region.dim)
    if not (hasattr(tolerance, "items") or np.any(tolerance := _sequence(region, tolerance))):
        tolerance = 0
        if not any(each.beside for each in meaning_of(region).requirements.values()):
            none = np.zeros(len(body.labels))
            return Zones(body, body, none, none, False, ())
    requirements = requirements_of(region)
    tolerance, by_output = _for_lifts(region, tolerance)
    found = slacks(requirements, tolerance)
    parts = []
    for place, block in body.placed():
        own = [(requirements[k], found[k]) for k in dict.fromkeys(body.stated[place].tolist())]
        if block in body.lifted:
            parts.append(_of_a_lift(block, own[0][1], by_output))
        elif type(block) is Rows:
            parts.append(_of_rows(block, own, names))
        else:
            parts.append(_of_a_function(block, *own[0], names, body.anchor))
    wide, narrow, epsilon, plain = zip(*parts, strict=True)
    widened = body if wide == body.blocks else Body(wide, body.anchor)
    narrowed = widened if wide == narrow else Body(narrow, body.anchor)
    given = tuple((each, slack) for each, slack in zip(requirements, found, strict=True) if slack)
    loose = bool(given or by_output.any())
    return Zones(widened, narrowed, np.concatenate(epsilon), np.concatenate(plain), loose, given)


def is_per_output(region: Region, tolerance: Any) -> bool:
    """A ``Box``, or a model with further variables, takes a sequence with one for each output."""
    takes_it = isinstance(region, Box) or region._body.lifted == region._body.blocks
    return takes_it and not hasattr(tolerance, "items") and np.shape(tolerance) == (region.dim,)


def _sequence(region: Region, tolerance: Any) -> Array:
    """Check a tolerance that has no keys."""
    body, found = region._body, checks.numeric("tolerance", tolerance)
    count = int(body.stated[-1]) + 1
    if is_per_output(region, found):
        return found[body.uses.argmax(axis=1)] if isinstance(region, Box) else found
    if found.shape not in ((), (count,)):
        each = f"{body.dim} output(s)" if body.lifted == body.blocks else f"{count} constraint(s)"
        raise InputError(
            f"tolerance has shape {found.shape}, but the region has {each}: "
            f"{'; '.join(list(dict.fromkeys(body.labels))[:8])}. Give one number, one for each, "
            "or a mapping."
        )
    return found


def _for_lifts(region: Region, tolerance: Any) -> tuple[Any, Array]:
    """A lift's tolerance is per output. Return the rest of what was given, and those."""
    body, by_output = region._body, np.zeros(region.dim)
    if not body.lifted:
        return tolerance, by_output
    if is_per_output(region, tolerance):
        return 0, checks.spread("tolerance", tolerance, (region.dim,))
    if not hasattr(tolerance, "items"):
        return tolerance, by_output
    rest, names = dict(tolerance.items()), display_names(region.names, region.dim)
    lifts = {block.labels[0] for block in body.lifted}
    others = [each for each in requirements_of(region) if each.label not in lifts]
    for j in np.flatnonzero(np.any([block.uses.any(axis=0) for block in body.lifted], axis=0)):
        if names[j] in rest:
            by_output[j] = checks.spread("tolerance", rest[names[j]], ())
            if not any(list(each.quantity.form.own) == [names[j]] for each in others):
                del rest[names[j]]
    return rest, by_output


def _of_a_lift(block: Block, slack: Slack | None, by_output: Array) -> _Part:
    for_all = slack.distance if slack and slack.of == "limit" else 0.0
    outputs = np.where(by_output > 0, by_output, for_all) * block.uses.any(axis=0)
    none = np.zeros(len(block.labels))
    if not outputs.any():
        return _Part(block, block, none, none)
    plain = np.abs(block.A) @ outputs if isinstance(block, Rows) else none
    return _Part(*block.loosened(outputs), plain)


def _of_rows(
    block: Rows, own: list[tuple[Requirement, Slack | None]], names: Sequence[str]
) -> _Part:
    """A sum's tolerance is a distance along its row. A ratio's gives it other rows."""
    rows = np.column_stack([block.A, -block.b])
    wide, narrow = rows.copy(), rows.copy()
    epsilon, plain = np.zeros((2, len(rows)))
    for j, (requirement, slack) in enumerate(own):
        if slack is None:
            continue
        if slack.of == "column":
            epsilon[j] = slack.distance * abs(block.A[j, names.index(slack.column)])
        elif isinstance(requirement.tested.form, Ratio):
            wide[j], narrow[j] = (limit.row(names) for limit in requirement.ends(slack))
            plain[j] = slack.distance * (slack.of == "limit")
        else:
            epsilon[j] = plain[j] = slack.distance
    if np.array_equal(wide, rows):
        return _Part(block, block, epsilon, plain)
    moved = (Rows(block.labels, each[:, :-1], -each[:, -1]) for each in (wide, narrow))
    return _Part(next(moved), next(moved), epsilon, plain)


def _of_a_function(
    block: Block, requirement: Requirement, slack: Slack | None, names: Sequence[str], inside: Array
) -> _Part:
    epsilon = np.full(len(block.labels), slack.distance if slack else 0.0)
    if slack is None or slack.of == "limit":
        return _Part(block, block, epsilon, epsilon)
    j = names.index(slack.column)
    if isinstance(block, Rows):
        epsilon *= np.abs(block.A[:, j])
        return _Part(block, block, epsilon, epsilon)
    if block.uses.sum() > 1:
        raise no_single_meaning(slack.column, [requirement])
    # A convex limit on one output is an interval, whose ends can be moved in that output's units.
    way = np.eye(len(names))[j]
    ends = {sign: _end(block, inside, sign * way) for sign in (1.0, -1.0)}
    ends = {sign: end for sign, end in ends.items() if end is not None} or {0.0: inside}
    A, edges = np.outer(list(ends), way), np.array(list(ends.values()))
    interval = Pieces(block.labels * len(A), A, (A * edges).sum(axis=1))
    slope = np.abs(Body((block,), inside).tangents(Frame(edges, np.abs(edges))).normals[..., j])
    return _Part(interval, interval, np.full(len(A), slack.distance), epsilon * slope.min())


def _end(block: Block, inside: Array, way: Array) -> Array | None:
    """Return the last point along a ray at which a constraint holds; None if there is no last."""

    def holds(step: float) -> bool:
        with np.errstate(all="ignore"):
            return bool(block.values(inside[None] + step * way)[0, 0] <= 0)

    high = next((step for step in _STEPS_OUT if not holds(step)), None)
    if high is None:
        return None
    low = 0.0
    for _ in range(_HALVINGS):
        low, high = ((low + high) / 2, high) if holds((low + high) / 2) else (low, (low + high) / 2)
    return inside + low * way
