"""The standard conic form that ECOS, SCS and CVXPY's solvers are all given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from feasopt_solvers.parts import Array, Cone, Conic, Parts

_ORDER = ("semidefinite", "exponential", "power")


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise ``c·x + ½ xᵀP x`` with ``h - G x`` in ``linear`` half-lines, then the ``cones``,
    then the ``conics``: the semidefinite ones, the exponential and the power.

    The program's own rows come first in ``G``, then its finite bounds. Equalities stay apart.
    """

    c: Array
    P: Array | None
    G: Array
    h: Array
    linear: int
    cones: list[int]
    conics: list[Conic]


@dataclass(frozen=True, eq=False)
class Shape:
    """Which cone each row of a matrix lies in. In order: zero, non-negative, and then the cones."""

    zeros: int
    linear: int
    cones: tuple[int, ...] = ()
    conics: tuple[tuple[str, int, float], ...] = ()

    @property
    def polyhedral(self) -> bool:
        return not (self.cones or self.conics)

    @property
    def sizes(self) -> list[int]:
        """The runs of rows that can be scaled only together."""
        return [
            *[1] * (self.zeros + self.linear),
            *self.cones,
            *(size for _, size, _ in self.conics),
        ]

    def constraints(self, F: Array, f: Array) -> dict[str, Any]:
        """Return a ``Program``'s arguments for "``F z + f`` lies in the cones"."""
        ends = np.cumsum([self.zeros, self.linear, *self.sizes[self.zeros + self.linear :]])
        (F0, f0), (F1, f1), *rest = zip(np.split(F, ends[:-1]), np.split(f, ends[:-1]), strict=True)
        cones = [Cone(G[1:], g[1:], G[0], float(g[0])) for G, g in rest[: len(self.cones)]]
        pairs = zip(self.conics, rest[len(self.cones) :], strict=True)
        conics = [Conic(kind, G, g, power) for (kind, _, power), (G, g) in pairs]
        return {"A_eq": F0, "b_eq": -f0, "A": -F1, "b": f1, "cones": cones, "conics": conics}


def conic_form(program: Parts, triangle: str | None = None) -> ConicForm:
    """Stack a program's inequalities, bounds and cones, and turn a maximum into a minimum.

    A semidefinite matrix is given whole, or as its ``"upper"`` or ``"lower"`` triangle by columns.
    """
    rows, sides = [program.A], [program.b]
    for sign, limit in ((-1.0, program.lower), (1.0, program.upper)):
        finite = np.isfinite(limit)
        if finite.any():
            rows.append(sign * np.eye(len(limit))[finite])
            sides.append(sign * limit[finite])
    if not sum(map(len, sides)):  # The solvers insist on a constraint, so they get 0 ≤ 1.
        rows, sides = [np.zeros((1, len(program.c)))], [np.ones(1)]
    linear = sum(map(len, sides))
    for cone in program.cones:
        rows += [-cone.d[None], -cone.F]
        sides += [np.array([cone.e]), cone.f]
    conics = sorted(program.conics, key=lambda cone: _ORDER.index(cone.kind))
    for conic in conics:
        kept, weight = np.arange(len(conic.f)), np.ones(len(conic.f))
        if triangle and conic.kind == "semidefinite":
            j, i = (np.tril_indices if triangle == "upper" else np.triu_indices)(conic.order)
            kept, weight = i * conic.order + j, np.where(i == j, 1.0, np.sqrt(2))
        rows.append(-conic.F[kept] * weight[:, None])
        sides.append(conic.f[kept] * weight)
    sense = -1.0 if program.maximize else 1.0
    return ConicForm(
        sense * program.c,
        None if program.P is None else sense * program.P,
        np.concatenate(rows),
        np.concatenate(sides),
        linear,
        [len(cone.f) + 1 for cone in program.cones],
        conics,
    )


def factor(P: Array) -> Array:
    """Return F with FᵀF = P, for positive semidefinite P, dropping no small pivot."""
    diagonal = np.diagonal(P)
    scale = np.sqrt(np.maximum(diagonal, 0.0))
    if np.count_nonzero(P) == np.count_nonzero(diagonal):
        return np.diag(scale)
    unit = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(P / unit / unit[:, None])
    return np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scale


def sparse(matrix: Array) -> Any:
    """Return a ``csc_matrix`` (ECOS rejects ``csc_array``), without SciPy's slow detour."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    parts = (matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32))
    return scipy.sparse.csc_matrix(parts, shape=matrix.shape)
