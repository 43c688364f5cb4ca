"""Tolerances: how far past each limit a verdict may be wrong."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.constraints import Block, Rows
from feasopt._requirements.derived import Ratio
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

Tolerance = float | Sequence[float] | Mapping[str, float] | Array


@dataclass(frozen=True, eq=False)
class Zones:
    """A mean is acceptable where ``wide`` has g ≤ ε, and desirable where ``narrow`` has g ≤ -ε.

    Both are the region's own body, unless some tolerance is not in the units of its g. They have
    as many constraints as each other. ``of_the_body`` is as near as the body's own constraints can
    come (for a ratio, before it is multiplied by the denominator), and ``given`` says whether there
    is any tolerance at all.
    """

    wide: Body
    narrow: Body
    epsilon: Array
    of_the_body: Array
    given: bool

    def either_way(self, means: Array) -> Array:
        """Which means lie within the tolerance, so that both verdicts are right."""
        epsilon = self.epsilon * (1 - 1e-9)  # a mean that is put exactly ε away is outside the zone
        desirable = (self.narrow.values(means) <= -epsilon).all(axis=1)
        return np.asarray(~desirable & (self.wide.values(means) <= epsilon).all(axis=1))


def zones(body: Body, names: Sequence[str] | None, tolerance: Tolerance) -> Zones:
    by_constraint, by_output = _read(body, names or (), tolerance)
    given = bool(by_constraint.any() or by_output.any())
    if not (given and (body.lifted or any(isinstance(block, Ratio) for block in body.blocks))):
        return Zones(body, body, by_constraint, by_constraint, given)
    parts: list[tuple[Block, Block, Array, Array]] = []
    for place, block in body.placed():
        own = by_constraint[place]
        if isinstance(block, Ratio) and own.any():
            parts.append((block.moved(own[0]), block.moved(-own[0]), 0 * own, own))
            continue
        if block not in body.lifted:
            parts.append((block, block, own, own))
            continue
        outputs = np.where(by_output > 0, by_output, own[0]) * block.uses.any(axis=0)
        plain = np.abs(block.A) @ outputs if isinstance(block, Rows) else 0 * own
        parts.append(
            (*block.loosened(outputs), plain) if outputs.any() else (block, block, own, own)
        )
    wide, narrow, epsilon, plain = zip(*parts, strict=True)
    widened = Body(wide, body.anchor)
    narrowed = widened if wide == narrow else Body(narrow, body.anchor)
    return Zones(widened, narrowed, np.concatenate(epsilon), np.concatenate(plain), given)


def _read(body: Body, names: Sequence[str], tolerance: Any) -> tuple[Array, Array]:
    """Return a tolerance for each of the body's constraints, and for each output of its lifts."""
    count, by_output = int(body.stated[-1]) + 1, np.zeros(body.dim)
    if hasattr(tolerance, "items"):
        return _by_name(body, names, tolerance)
    found = checks.numeric("tolerance", tolerance)
    if found.shape == (body.dim,) and body.lifted == body.blocks:
        return np.zeros(len(body.labels)), checks.spread("tolerance", found, (body.dim,))
    if found.shape not in ((), (count,)):
        each = f"{body.dim} output(s)" if body.lifted == body.blocks else f"{count} constraint(s)"
        raise InputError(
            f"tolerance has shape {found.shape}, but the region has {each}: "
            f"{'; '.join(list(dict.fromkeys(body.labels))[:8])}. Give one number, one for each, "
            "or a mapping."
        )
    return checks.spread("tolerance", found, (count,))[body.stated], by_output


def _by_name(body: Body, names: Sequence[str], tolerance: Any) -> tuple[Array, Array]:
    found, by_output = np.zeros(len(body.labels)), np.zeros(body.dim)
    in_a_lift = np.array([block in body.lifted for block in body.blocks for _ in block.labels])
    outputs_of = np.zeros((body.stated[-1] + 1, body.dim), dtype=bool)
    np.logical_or.at(outputs_of, body.stated, body.uses)
    own = [not name.startswith("baseline(") for name in names] or slice(None)
    alone = (outputs_of[:, own].sum(axis=1) == 1)[body.stated] & ~in_a_lift
    lifted = body.uses[in_a_lift].any(axis=0)
    places = {name: body.uses[:, j] & alone for j, name in enumerate(names)}
    places = {
        name: place for j, (name, place) in enumerate(places.items()) if place.any() or lifted[j]
    }
    places |= {label: np.array(body.labels) == label for label in dict.fromkeys(body.labels)}
    for place, ratio in ((p, block) for p, block in body.placed() if isinstance(block, Ratio)):
        for name in (ratio.quantity.name, ratio.written):
            places.setdefault(name, np.zeros(len(found), dtype=bool))[place] = True
    unspaced = {name.replace(" ", ""): name for name in places}
    for given, value in tolerance.items():
        if (key := given if given in places else unspaced.get(str(given).replace(" ", ""))) is None:
            raise InputError(unknown("output or constraint in tolerance", given, places))
        found[places[key]] = number = checks.spread("tolerance", value, ())
        if key in names:
            by_output[list(names).index(key)] = number * lifted[list(names).index(key)]
    return found, by_output
