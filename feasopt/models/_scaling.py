"""The coordinates in which the models are written, chosen so that each answer is about one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from feasopt._regions.body import Body, Cuts
from feasopt._regions.constraints import Block, Quadric
from feasopt._regions.frame import Frame
from feasopt_solvers.program import Array

# A coefficient this small beside the largest in its row is what rounding left of a zero.
_DUST = 1e-13


def without_dust(rows: Array) -> Array:
    """Make such coefficients zero. A simplex solver scales its matrix by them, and goes astray."""
    sizes = np.abs(rows)
    return np.where(sizes < _DUST * sizes.max(axis=-1, keepdims=True, initial=0.0), 0.0, rows)


def violation(cuts: Cuts) -> Array:
    """Return the distance to the farthest violated cut: a lower bound on the distance to Γ.

    Standardising alone leaves answers near 1e-4 with errors of 10–60%; dividing by this mends it.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(cuts.c > 0, cuts.c / cuts.norms, 0.0).max(axis=1)


def constraints(
    body: Body, frame: Frame, level: tuple[float, float] | None = None
) -> tuple[Array, Array, list[Any]]:
    """Return one point's linear rows as ``G u + c``, and its other constraints.

    A lift is given as its own model, with its further variables, even if its facets are known.
    """
    others = [block for block in body.blocks if block.kind != "linear" or block in body.lifted]
    plain = tuple(block for block in body.blocks if block not in others)
    rows = Body(plain, body.anchor).rows if body.lifted else body.rows
    curved = [block.in_program(frame, level) for block in others]
    return frame.pull(rows.A)[0], rows.values(frame.center)[0], curved


def polar_rows(body: Body) -> Array:
    """Write a polyhedron as ``rows u ≤ 1``, in coordinates about its anchor that round it out."""
    A, slack = body.rows.A, -body.rows.values(body.anchor[None])[0]
    rows = A / np.where(slack > 0, slack, 1.0)[:, None]
    columns = np.abs(rows).max(axis=0)
    rows /= np.where(columns > 0, columns, 1.0)
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    kept = values > 1e-13 * values[0]
    return rows @ directions[kept].T / values[kept]


def row_limits(body: Body, frame: Frame, order: int) -> Array:
    """Return how large a rectangle (order 1) or ellipsoid (order 2) each linear row allows."""
    A, slack = body.rows.A, np.maximum(-body.rows.values(frame.center), 0.0)
    if frame.diagonal:
        reach = (frame.axes**order @ np.abs(A).T ** order) ** (1 / order)
    else:
        reach = np.linalg.norm(A @ frame.axes, order, axis=2)
        reach[reach < 1e-12 * (frame.sigma @ np.abs(A).T)] = 0.0
    return np.divide(slack, reach, out=np.full(slack.shape, np.inf), where=reach > 0)


def along(block: Block, frame: Frame, u: Array) -> Any:
    """Write ``g(center + t·T u) ≤ 0`` for one point, as a constraint on t."""
    return block.in_program(Frame(frame.center, frame.step(u[None])[:, :, None]), None)


def quadrics(blocks: Sequence[Block], frame: Frame) -> list[tuple[Array, Array, float]]:
    """Return one point's (H, g, c) for each of the blocks that is a quadric."""
    expanded = [cast(Quadric, block).expand(frame) for block in blocks if block.kind == "quadric"]
    return [(H[0], g[0], c[0]) for H, g, c in expanded]


def unit_quadratic(block: Quadric, frame: Frame) -> tuple[Array, Array, float, float]:
    """Return one point's (H, g, c), with H and g divided by the size that comes last."""
    H, g, c = (part[0] for part in block.expand(frame))
    size = max(np.abs(H).max(), np.abs(g).max()) or 1.0
    return H / size, g / size, c, size


def vertices(first: int, last: int, m: int) -> Array:
    """Return the vertices of [-1, 1]^m that have these numbers."""
    return (np.arange(first, last)[:, None] >> np.arange(m) & 1) * 2.0 - 1.0
