"""Find a point strictly inside a region, or show that it has none, in any units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.callables import General
from feasopt._regions.constraints import Block
from feasopt._regions.convexity import false_gradient
from feasopt._regions.frame import Frame
from feasopt_solvers.errors import RegionError
from feasopt_solvers.least_distance import least_distance
from feasopt_solvers.program import Array

_STEPS = 3_000
_SHORTER = 0.5 ** np.arange(20)
_PROBES = 2.0 ** np.arange(-120, 121, 4)


def checked_body(blocks: Sequence[Block], dim: int) -> Body:
    """Return the body of these constraints, refusing one that is empty, flat or not convex."""
    body = Body(tuple(blocks), np.zeros(dim))
    for label, used, value in zip(body.rows.labels, body.rows.uses, body.rows.b, strict=True):
        if not used.any() and value < 0:
            raise RegionError(f"The region is empty: {label} can never hold. Remove or mend it.")
    if not body.uses.any():
        raise RegionError("The region limits no output. Give at least one finite limit.")
    body = replace(body, anchor=_start(body))
    modelled = all(block.kind != "general" or block in body.lifted for block in body.blocks)
    if modelled and _is_inside(body, body.anchor):
        return body
    scale = _natural_scale(body)
    _refuse_non_convex(body, scale)
    body = replace(body, anchor=_search(body, scale))
    if not body.algebraic:
        _refuse_non_convex(body, _natural_scale(body))
    return replace(body, blocks=tuple(_sized(block, body.anchor) for block in body.blocks))


def _sized(block: Block, anchor: Array) -> Block:
    if not isinstance(block, General) or hasattr(block, "lift"):
        return block
    return replace(block, size=abs(block.values(anchor[None])[0, 0]), inside=anchor[block.columns])


def _start(body: Body) -> Array:
    """Start at the blocks' own hints, or else anywhere that every g is finite."""
    start = np.zeros(body.dim)
    for block in (body.rows, *body.curved):
        if block.labels and (hint := block.hint) is not None:
            start = np.where(np.isnan(hint), start, hint)
    for lift in (vars(block)["lift"] for block in body.lifted):
        start = np.where(lift.used, lift.anchor, start)
    sizes = _PROBES[np.argsort(np.abs(np.log(_PROBES)))]
    for shift in [0.0, *(sign * size for size in sizes for sign in (1, -1))]:
        # A point on the edge of a domain has no tangent, so its neighbours must do too.
        near = (start + shift) + np.outer([0, 1, -1], np.abs(start + shift) * 1e-6 + 1e-60)
        if np.isfinite(body.values(near)).all():
            return start + shift
    raise RegionError(
        "The region's function is not finite at any point tried. "
        "Pass inside=[...], a point of the region."
    )


def _is_inside(body: Body, x: Array) -> bool:
    cuts = body.tangents(Frame(x[None], np.abs(x[None])))
    clear = cuts.c[0] < -64 * body.rounding(x[None], cuts.normals)[0]
    return bool(clear[body.uses.any(axis=1)].all())


def _natural_scale(body: Body) -> Array:
    """Find a length for each output over which the constraints change by their own size.

    The table of slopes and values is balanced by least squares on its logarithms, which
    follows any change of units exactly, and then by its largest entries.
    """
    x = body.anchor
    values = np.abs(body.values(x[None])[0])
    table = np.zeros((len(values), body.dim + 1))
    table[:, -1] = values
    table[body.linear, :-1] = np.abs(body.rows.A)
    for row, block in zip(np.flatnonzero(~body.linear), body.curved, strict=True):
        for j in np.flatnonzero(block.uses[0]).tolist():
            table[row, j] = _secant(block, x, j)
    table = table[table.any(axis=1)]
    present = table > 0
    logs = np.log(table, where=present, out=np.zeros_like(table))
    share = present / present.sum(axis=1, keepdims=True)
    centred = present * (logs - (share * logs).sum(axis=1, keepdims=True))
    laplacian = np.diag(present.sum(axis=0)) - present.T @ share
    scale = np.exp(np.linalg.lstsq(laplacian, -centred.sum(axis=0), rcond=1e-10)[0])
    for _ in range(8):
        balanced = table * scale
        largest = (balanced / balanced.max(axis=1, keepdims=True)).max(axis=0)
        scale /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return scale[:-1] / scale[-1]


def _secant(block: Block, x: Array, j: int) -> float:
    """Return g's slope along output j, over the shortest step that changes it by its size."""
    moves = np.outer(_PROBES, np.eye(len(x))[j])
    here = block.values(x[None])[0, 0]
    with np.errstate(all="ignore"):
        both = np.abs(np.hstack([block.values(x + moves), block.values(x - moves)]) - here)
    change = np.where(np.isfinite(both), both, 0.0).max(axis=1)
    enough = np.flatnonzero(change > abs(here) / 2)
    step = enough[0] if len(enough) and here else np.argmin(np.abs(np.log(_PROBES)))
    return float(change[step] / _PROBES[step])


def _search(body: Body, scale: Array) -> Array:
    """Project onto the tangent half-spaces moved inwards by a margin, until inside.

    The margin shrinks whenever they leave no room. Near rounding, the region is flat or empty.
    """
    x, margin, live = body.anchor, 1.0, body.uses.any(axis=1)
    normals, offsets, owners = np.zeros((0, body.dim)), np.zeros(0), np.zeros(0, int)
    for _ in range(_STEPS):
        cuts = body.tangents(Frame(x[None], scale[None]))
        values, norms = body.values(x[None])[0], cuts.norms[0]
        if (hopeless := live & (norms == 0) & (cuts.c[0] >= 0)).any():
            raise _refusal(body, np.flatnonzero(hopeless), flat=not cuts.c[0, hopeless].any())
        if (values <= -margin / 2 * norms)[live].all() and _is_inside(body, x):
            return x
        new = np.flatnonzero((norms > 0) & (~body.linear | (len(owners) == 0)))
        normals = np.vstack([normals, cuts.G[0, new] / norms[new, None]])
        offsets = np.append(offsets, cuts.c[0, new] / norms[new])
        owners = np.append(owners, new)
        least = 1e-12 * max(np.abs(x / scale).max(), 1e-6)
        while np.isnan((found := least_distance(normals[None], offsets[None] + margin))[0]).any():
            margin /= 4
            if margin < least:
                loosened = least_distance(normals[None], offsets[None] - 1e4 * least)[0]
                culprits = np.unique(owners[found[1][0] > 0])
                raise _refusal(body, culprits, flat=not np.isnan(loosened).any())
        moved = _within_domain(body, x, x + scale * found[0][0])
        offsets += normals @ ((moved - x) / scale)
        x = moved
    raise RegionError(
        "No point strictly inside the region was found: it is empty, or has no interior. "
        "Loosen a limit, or pass inside=[...] if you know such a point."
    )


def _within_domain(body: Body, x: Array, target: Array) -> Array:
    """Shorten a step that leaves a function's domain, where there would be no new tangent."""
    for share in _SHORTER:
        if np.isfinite(body.values((moved := x + share * (target - x))[None])).all():
            return moved
    return target


def _refusal(body: Body, culprits: Array, flat: bool) -> RegionError:
    named = " and ".join(dict.fromkeys(body.labels[j] for j in culprits[:6]))
    if flat:
        return RegionError(
            f"The region has no interior: there is no room within {named}. "
            "A noisy mean cannot be shown to meet an equality; allow a range."
        )
    return RegionError(f"The region is empty: no point meets {named}. Loosen a limit.")


def _refuse_non_convex(body: Body, scale: Array) -> None:
    """Look for a chord that a callable rises above, or a tangent that it falls below."""
    rng = np.random.default_rng(0)
    for block in cast(
        list[General], [b for b in body.curved if b.kind == "general" and b not in body.lifted]
    ):
        reach = np.repeat([0.03, 0.3, 1.0, 3.0, 10.0], 24)[:, None] * scale
        a, b = body.anchor + reach * rng.uniform(-1, 1, (2, *reach.shape))
        at_a, at_b, middle = (block.values(x)[:, 0] for x in (a, b, (a + b) / 2))
        finite = np.isfinite(at_a) & np.isfinite(at_b)
        a, b, at_a, at_b, middle = (array[finite] for array in (a, b, at_a, at_b, middle))
        slack = 1e-7 * (np.abs(at_a) + np.abs(at_b) + abs(block.values(body.anchor[None])[0, 0]))
        for i in np.flatnonzero(middle > (at_a + at_b) / 2 + slack)[:1]:
            raise RegionError(
                f"The constraint {block.labels[0]} is not convex: midway between {a[i]} and "
                f"{b[i]} it is {middle[i]:.6g}, above the average of {at_a[i]:.6g} and "
                f"{at_b[i]:.6g}. Give a convex g, which returns inf outside its domain."
            )
        if block.grad is not None:
            slopes = block.gradients(a, np.broadcast_to(scale, a.shape))[0][:, 0]
            for i in np.flatnonzero(at_a + (slopes * (b - a)).sum(axis=1) > at_b + 100 * slack)[:1]:
                raise false_gradient(block, a[i], b[i])
