"""How fast an answer moves as each of the user's constraints g ≤ 0 is loosened to g ≤ δ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt.oracles._answer import Answer
from feasopt_solvers.program import Array


def by_constraint(body: Body, weights: Array) -> Array:
    """Add up the weights of each constraint's pieces."""
    return np.add.reduceat(weights, np.flatnonzero(np.diff(body.stated, prepend=-1)), axis=1)


def at_a_crossing(answer: Answer, body: Body, frame: Frame) -> Answer:
    """Give an inscribed shape's answer its multipliers.

    The point is where a ray leaves the binding constraint. So t grows by t·δ over that
    constraint's rise, along its tangent, from the centre to the point.
    """
    weights = np.full((len(frame), len(body.labels)), np.nan)
    weights[~body.contains(frame.center)] = 0.0
    found = np.flatnonzero(
        answer.exact & (answer.value > 0) & np.isfinite(answer.point).all(axis=1)
    )
    x, center = answer.point[found], frame.center[found]
    normals = body.tangents(Frame(x, frame.axes[found])).normals
    rise = np.einsum("rkm,rm->rk", normals, x - center)
    nearness = np.divide(body.values(x), rise, out=np.full(rise.shape, -np.inf), where=rise > 0)
    binding = nearness.argmax(axis=1)
    weights[found] = 0.0
    weights[found, binding] = answer.value[found] / rise[np.arange(len(found)), binding]
    return replace(answer, multipliers=by_constraint(body, weights))


def at_the_highest(answer: Answer, body: Body) -> Answer:
    """The greatest g over a rectangle moves with the one constraint that reaches it."""
    highest = body.values(answer.point).argmax(axis=1)
    weights = np.where(
        answer.exact[:, None], highest[:, None] == np.arange(len(body.labels)), np.nan
    )
    return replace(answer, multipliers=by_constraint(body, weights))
