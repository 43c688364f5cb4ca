"""Each subproblem as a program, for one point, in standardised coordinates u.

Linear constraints and cuts come as ``G u + c``, and curved ones as cones, functions or
extensions over (u, s). An extension brings further variables y of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from feasopt._regions.lift import Extension
from feasopt.models._extension import extended
from feasopt.models._scaling import without_dust
from feasopt_solvers.program import Array, Cone, Function, Program

Curved = Sequence[Cone | Function | Extension]


def nearest_point(G: Array, c: Array, curved: Curved) -> Program:
    """min ½‖u‖² over Γ. This is the dual of Linear (6) at γ = 1, and s* = ‖u‖."""
    m = G.shape[1]
    A, b, _ = unit_rows(G, c)
    name = "best separating hyperplane (the Linear paper's Eq. 6, as a QP)"
    return _program(_names("u", m), _drop_s(curved), P=np.eye(m), A=A, b=b, name=name)


def hyperplane_nlp(G: Array, c: Array) -> Program:
    """Linear (6) as printed, with μ = 0 and σ = 1: over (w, w̃, v, γ)."""
    k, m = G.shape
    A, b, _ = unit_rows(G, c)
    w, offset, v, gamma = slice(m), m, slice(m + 1, m + 1 + k), m + 1 + k
    equations = np.zeros((m + 2, m + k + 2))
    equations[:m, w], equations[:m, v] = np.eye(m), -A.T  # w = Aᵀv
    equations[m, [offset, gamma]] = 1.0  # w̃ = w·μ - γ
    equations[m + 1, v] = -b  # w·μ - v·b = 1

    def value(z: Array) -> float:
        return float(np.log(-z[offset]) - np.log(z[w] @ z[w]) / 2)

    def gradient(z: Array) -> Array:
        return np.concatenate([-z[w] / (z[w] @ z[w]), [1 / z[offset]], np.zeros(k + 1)])

    def in_pyomo(z: Any) -> Any:
        from pyomo.environ import log

        return log(-z[offset]) - log(sum(entry**2 for entry in z[w])) / 2

    # A local solver needs a feasible start: the most violated row alone, with γ = 1.
    start = np.eye(k)[b.argmin()] / -b.min()
    return Program(
        [*_names("w", m), "w̃", *_names("v", k), "γ"],
        objective=Function(value, gradient, "log(-w̃) - ½ log Σ w²", {"pyomo": in_pyomo}),
        maximize=True,
        A_eq=equations,
        b_eq=np.eye(m + 2)[-1],
        lower=[*[-np.inf] * m, -1.0, *[0.0] * (k + 1)],
        upper=[*[np.inf] * m, -1e-6, *[np.inf] * k, 1.0],  # the logarithm needs w̃ < 0
        start=[*start @ A, -1.0, *start, 1.0],
        name="best separating hyperplane (the Linear paper's Eq. 6)",
    )


def least_rectangle(G: Array, c: Array, curved: Curved) -> Program:
    """min t such that u is in Γ and -t ≤ u ≤ t: Nonlinear (9) and (10)."""
    k, m = G.shape
    A, b = np.zeros((k + 2 * m, m + 1)), np.zeros(k + 2 * m)
    A[:k, :m], b[:k], _ = unit_rows(G, c)
    A[k:] = rectangle_rows(m)
    name = "touching rectangle (the Nonlinear paper's Eq. 10)"
    return _program([*_names("u", m), "t"], curved, c=_last(m), A=A, b=b, name=name)


def intersection(G: Array, c: Array, curved: Curved) -> Program:
    """Find u in Γ with -1 ≤ u ≤ 1: Nonlinear (6)."""
    A, b, _ = unit_rows(G, c)
    name = "rectangle meets the region (the Nonlinear paper's Eq. 6)"
    return _program(
        _names("u", G.shape[1]), _drop_s(curved), A=A, b=b, lower=-1, upper=1, name=name
    )


def lowest_value(G: Array, c: Array, curved: Curved, level: tuple[float, float]) -> Program:
    """min s such that every g ≤ offset + unit·s and -1 ≤ u ≤ 1: Nonlinear (7)."""
    (offset, unit), m = level, G.shape[1]
    A, b, _ = unit_rows(np.column_stack([G, np.full(len(c), -unit)]), c - offset)
    limit = np.append(np.ones(m), np.inf)
    return _program(
        [*_names("u", m), "s"],
        curved,
        c=_last(m),
        A=A,
        b=b,
        lower=-limit,
        upper=limit,
        name="min over the rectangle (the Nonlinear paper's Eq. 7), "
        f"with g = {offset:.6g} + {unit:.6g} s",
        unit=unit,
    )


def highest_linear(g: Array) -> Program:
    """max g·u over -1 ≤ u ≤ 1: Nonlinear (11) for one row, which is Linear (28)."""
    name = "max over the rectangle (the Nonlinear paper's Eq. 11)"
    c = without_dust(g) / (np.abs(g).max() or 1.0)
    return Program(_names("u", len(g)), c=c, maximize=True, lower=-1, upper=1, name=name)


def highest_quadratic(H: Array, g: Array) -> Program:
    """max ½ uᵀH u + g·u over the vertices u = 2y - 1: Nonlinear (11) as a binary program."""
    return Program(
        _names("y", len(g)),
        P=4 * H,
        c=2 * (g - H.sum(axis=1)),
        constant=H.sum() / 2 - g.sum(),
        maximize=True,
        binary=True,
        name="max over the rectangle (the Nonlinear paper's Eq. 11), at the vertex u = 2y - 1",
    )


def highest_general(g: Function, m: int) -> Program:
    """max g(u) over -1 ≤ u ≤ 1: Nonlinear (11). A local solver's answer proves nothing."""
    name = "max over the rectangle (the Nonlinear paper's Eq. 11)"
    (objective,) = _drop_s([g])
    return Program(_names("u", m), objective=objective, maximize=True, lower=-1, upper=1, name=name)


def greatest_rectangle(limits: Array, vertices: Curved) -> Program:
    """max t such that R(t) is in Γ: Nonlinear (12).

    ``limits`` are the τₖ of Linear Prop. 3.1, one for each row. A curved constraint must hold at
    each vertex (Nonlinear Prop. 3.1), and comes as one constraint in t for each that is given.
    """
    A, b = _at_most(limits, 1)
    name = "inscribed rectangle (the Nonlinear paper's Eq. 12)"
    return _program(["t"], _drop_s(vertices), c=1, maximize=True, A=A, b=b, lower=0, name=name)


def greatest_ellipsoid(
    limits: Array, quadrics: Sequence[tuple[Array, Array, float]], corners: Curved = ()
) -> Program:
    """max t such that the ball ‖u‖ ≤ t is in Γ.

    ``limits`` are the distances to the rows. By the S-lemma, the ball meets the quadric
    ``½ uᵀH u + g·u + c ≤ 0`` if and only if, along H's eigenvectors, some ν and s have
    ``t² + Σ sᵢ ≤ -2cν`` and ``(gᵢν)² ≤ sᵢ (1 - hᵢν)``. ``corners`` are further constraints in t.
    """
    variables = ["t"]
    for j, (_, g, _) in enumerate(quadrics):
        variables += [f"ν{j}", *_names(f"s{j}_", len(g))]
    unit = np.eye(len(variables))
    cones, first = [], 1
    for H, g, c in quadrics:
        h, vectors = np.linalg.eigh(H / -c)
        nu, s = unit[first], unit[first + 1 : first + 1 + len(g)]
        cones.append(_rotated(unit[0], 2 * nu - s.sum(axis=0), 0 * nu))
        for slope, curvature, entry in zip(g @ vectors / -c, h, s, strict=True):
            cones.append(_rotated(slope * nu, entry, -curvature * nu))
        first += 1 + len(g)

    def of_t(h: Any) -> Function | Extension:
        if isinstance(h, Extension):
            return replace(h, F=h.F * unit[0])
        return Function(lambda z: h.value(z[:1]), lambda z: h.gradient(z[:1]) * unit[0], h.text)

    A, b = _at_most(limits, len(variables))
    return _program(
        variables,
        [*cones, *map(of_t, _drop_s(corners))],
        c=unit[0],
        maximize=True,
        A=A,
        b=b,
        lower=0,
        name="inscribed ellipsoid",
    )


def _rotated(y: Array, a: Array, b: Array) -> Cone:
    """Return ``(y·z)² ≤ (a·z)(1 + b·z)`` as a second-order cone."""
    return Cone(np.array([2 * y, a - b]), np.array([0.0, -1.0]), a + b, 1.0)


def _at_most(limits: Array, width: int) -> tuple[Array, Array]:
    limits = limits[np.isfinite(limits)]
    return unit_rows(np.tile(np.eye(width)[0], (len(limits), 1)), -limits)[:2]


def redundancy(rows: Array, k: int) -> Program:
    """max aₖ·u over the other rows of ``rows u ≤ 1``. Row k is redundant if that is at most 1.

    Row k itself stays, loosened to 2, so that an unbounded polyhedron gives a bounded program.
    """
    length = np.linalg.norm(rows[k]) or 1.0
    A, b, _ = unit_rows(rows / length, -1.0 - np.eye(len(rows))[k])
    name = f"is row {k} redundant? (it is if the maximum is at most 1)"
    c = without_dust(rows[k]) / length
    return Program(_names("u", A.shape[1]), c=c, maximize=True, A=A, b=b, name=name)


def unit_rows(G: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return ``G u + c ≤ 0`` as ``A u ≤ b`` with no number above one, and the rows' divisors."""
    size = np.maximum(np.sqrt((G * G).sum(axis=-1)), np.abs(c))
    size[size == 0] = 1.0
    return without_dust(G) / size[..., None], -c / size, size


@lru_cache(maxsize=64)
def _names(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{j}" for j in range(count))


def faces(m: int) -> Array:
    """Return the outward normals of a rectangle's 2m faces, the upper ones first."""
    return np.vstack([np.eye(m), -np.eye(m)])


@lru_cache(maxsize=8)
def rectangle_rows(m: int) -> Array:
    """Return ``|u| ≤ t`` as rows over (u, t). The array is shared, so it is read-only."""
    rows = np.column_stack([faces(m), -np.ones(2 * m)])
    rows.flags.writeable = False
    return rows


def _last(m: int) -> list[float]:
    return [0.0] * m + [1.0]


def _program(variables: Sequence[str], curved: Curved, **parts: Any) -> Program:
    cones = [part for part in curved if isinstance(part, Cone)]
    nonlinear = [part for part in curved if isinstance(part, Function)]
    program = Program(tuple(variables), cones=cones, nonlinear=nonlinear, **parts)
    return extended(program, [part for part in curved if isinstance(part, Extension)])


def _drop_s(curved: Curved) -> list[Any]:
    """Rewrite constraints over (u, s) as constraints over u alone."""

    def write(h: Function, language: str, u: Any) -> Any:
        return h.native[language]([*(entry for entry in u), 0.0])

    def function(h: Function) -> Function:
        return Function(
            lambda u: h.value(np.append(u, 0.0)),
            lambda u: h.gradient(np.append(u, 0.0))[:-1],
            h.text,
            {language: partial(write, h, language) for language in h.native},
        )

    def dropped(part: Cone | Function | Extension) -> Any:
        if isinstance(part, Cone):
            return replace(part, F=part.F[:, :-1], d=part.d[:-1])
        return replace(part, F=part.F[:, :-1]) if isinstance(part, Extension) else function(part)

    return [dropped(part) for part in curved]
