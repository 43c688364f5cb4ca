"""One function for each oracle, from a user's arguments to its program."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.body import Body
from feasopt._regions.callables import General
from feasopt._regions.constraints import Quadric
from feasopt._regions.frame import Frame
from feasopt._regions.region import Region
from feasopt.models import _programs, _scaling
from feasopt.models._arguments import check_form, polyhedral, standardise
from feasopt_solvers.errors import InputError
from feasopt_solvers.program import Program

_MAX_WRITTEN = 12


def separating_hyperplane(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None, form: str = "qp"
) -> Program:
    """The projection of ``center`` on the region, or with ``form="nlp"``, Linear (6) as printed.

    s* is ``k·√(2·value)`` for the QP, and ``k·exp(value)`` for the NLP.

    Examples
    --------
    >>> import feasopt as fo
    >>> print(separating_hyperplane(fo.Box(upper=[0, 0]), [2, 1], [1, 1]))
    best separating hyperplane (the Linear paper's Eq. 6, as a QP), k = 2
      minimise    0.5 u0² + 0.5 u1²
      subject to  u0 ≤ -1
                  u1 ≤ -0.5
    """
    body, frame, k = _outside(region, center, sigma, cov)
    check_form(body, form)
    if form == "qp":
        return _stating(_programs.nearest_point(*_scaling.constraints(body, frame)), k)
    G, c = frame.pull(body.rows.A)[0], body.rows.values(frame.center)[0]
    if (c <= 0).all():
        raise InputError("center is in the region, so Linear (6) has no feasible point.")
    return _stating(_programs.hyperplane_nlp(G, c), k)


def touching_rectangle(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None
) -> Program:
    """Nonlinear (10). The oracle's answer is ``k·value``."""
    body, frame, k = _outside(region, center, sigma, cov)
    return _stating(_programs.least_rectangle(*_scaling.constraints(body, frame)), k)


def rectangle_intersects(
    region: Region, center: Any, sigma: Any = None, t: float = 1.0, *, cov: Any = None
) -> Program:
    """Nonlinear (6): feasible if and only if R(t) meets the region."""
    body, frame = _one(region, center, sigma, cov, t)
    return _stating(_programs.intersection(*_scaling.constraints(body, frame)), t)


def min_over_rectangle(
    region: Region, center: Any, sigma: Any = None, t: float = 1.0, *, cov: Any = None
) -> Program:
    """Nonlinear (7), with g the largest of the constraints. That g is ``unit·value``."""
    body, frame = _one(region, center, sigma, cov, t)
    cuts = body.tangents(frame)
    level = (0.0, float(cuts.norms[0, cuts.c[0].argmax()]) or 1.0)
    return _stating(_programs.lowest_value(*_scaling.constraints(body, frame, level), level), t)


def max_over_rectangle(
    region: Region,
    center: Any,
    sigma: Any = None,
    t: float = 1.0,
    *,
    cov: Any = None,
    constraint: int = 0,
) -> Program:
    """Nonlinear (11) for one constraint, whose g is greatest at the program's solution.

    It is linear for a row, binary for a quadric, and otherwise a convex function's maximum.
    """
    body, frame = _one(region, center, sigma, cov, t)
    if checks.whole("constraint", constraint, 0) >= (count := int(body.stated[-1]) + 1):
        raise InputError(f"constraint must be below {count}, the number there are.")
    pieces, cuts = np.flatnonzero(body.stated == constraint), body.tangents(frame)
    constraint = int(pieces[(cuts.c[0] + np.abs(cuts.G[0]).sum(axis=1))[pieces].argmax()])
    block = next(block for place, block in body.placed() if constraint < place.stop)
    write = {
        "linear": lambda: _programs.highest_linear(cuts.G[0, constraint]),
        "quadric": lambda: _programs.highest_quadratic(
            *_scaling.unit_quadratic(cast(Quadric, block), frame)[:2]
        ),
        "general": lambda: _programs.highest_general(
            General.in_program(cast(General, block), frame, None), body.dim
        ),
    }
    return _stating(write[block.kind](), t)


def inscribed_rectangle(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None
) -> Program:
    """Nonlinear (12), with every vertex of a curved constraint. The answer is ``k·value``.

    The oracle gives its solver only the vertices that bind, having found them by enumeration.
    """
    body, frame, k = _inside(region, center, sigma, cov)
    if body.curved and body.dim > _MAX_WRITTEN:
        raise InputError(f"Beyond {_MAX_WRITTEN} outputs there are too many vertices to write out.")
    every = _scaling.vertices(0, 2**body.dim if body.curved else 0, body.dim)
    vertices = [_scaling.along(block, frame, v) for block in body.curved for v in every]
    limits = _scaling.row_limits(body, frame, 1)[0]
    return _stating(_programs.greatest_rectangle(limits, vertices), k)


def inscribed_ellipsoid(
    region: Region, center: Any, sigma: Any = None, *, cov: Any = None
) -> Program:
    """The largest ball in u that fits in the region. The answer is ``k·value``.

    For a callable there is no exact convex model. It is held at the corners of a cross-polytope
    around the ball, which gives a lower bound.
    """
    body, frame, k = _inside(region, center, sigma, cov)
    axes = np.sqrt(body.dim) * _programs.faces(body.dim)
    general = [block for block in body.curved if block.kind == "general"]
    corners = [_scaling.along(block, frame, u) for block in general for u in axes]
    limits = _scaling.row_limits(body, frame, 2)[0]
    return _stating(
        _programs.greatest_ellipsoid(limits, _scaling.quadrics(body.curved, frame), corners), k
    )


def remove_redundant(polyhedron: Region, constraint: int = 0) -> Program:
    """The linear program that tells whether one row is implied by the others."""
    body = polyhedral(polyhedron)
    if checks.whole("constraint", constraint, 0) >= len(body.labels):
        raise InputError(f"constraint must be below {len(body.labels)}, the number of rows.")
    return _programs.redundancy(_scaling.polar_rows(body), constraint)


def _one(region: Region, center: Any, sigma: Any, cov: Any, t: Any = None) -> tuple[Body, Frame]:
    body, frame, _ = standardise(region, center, sigma, cov, t)
    if len(frame) != 1:
        raise InputError("A model is written for one point. Give center the shape (m,).")
    return body, frame


def _outside(region: Region, center: Any, sigma: Any, cov: Any) -> tuple[Body, Frame, float]:
    body, frame = _one(region, center, sigma, cov)
    return _rescaled(body, frame, _scaling.violation(body.tangents(frame))[0])


def _inside(region: Region, center: Any, sigma: Any, cov: Any) -> tuple[Body, Frame, float]:
    body, frame = _one(region, center, sigma, cov)
    cuts = body.tangents(frame)
    moving = cuts.norms > 0
    if (cuts.c >= 0)[moving].any():
        raise InputError("center must be strictly inside the region; elsewhere the answer is 0.")
    return _rescaled(body, frame, (-cuts.c[moving] / cuts.norms[moving]).min(initial=np.inf))


def _rescaled(body: Body, frame: Frame, k: float) -> tuple[Body, Frame, float]:
    k = float(f"{k:.3g}") if 0 < k < np.inf else 1.0
    return body, frame.scaled(np.array([k])), k


def _stating(program: Program, k: float) -> Program:
    return program._with(name=f"{program.name}, k = {k:.12g}", scale=float(k))
