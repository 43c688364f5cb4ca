"""The standard conic form that ECOS, SCS and CVXPY's solvers are all given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from feasopt_solvers.program import Array, Program


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise ``c·x + ½ xᵀP x`` with ``h - G x`` in ``linear`` half-lines, then the ``cones``.

    The program's own rows come first in ``G``, then its finite bounds. Equalities stay apart.
    """

    c: Array
    P: Array | None
    G: Array
    h: Array
    linear: int
    cones: list[int]


def conic_form(program: Program) -> ConicForm:
    """Stack a program's inequalities, bounds and cones, and turn a maximum into a minimum."""
    rows, sides = [program.A], [program.b]
    for sign, limit in ((-1.0, program.lower), (1.0, program.upper)):
        finite = np.isfinite(limit)
        if finite.any():
            rows.append(sign * np.eye(len(limit))[finite])
            sides.append(sign * limit[finite])
    linear = sum(map(len, sides))
    for cone in program.cones:
        rows += [-cone.d[None], -cone.F]
        sides += [np.array([cone.e]), cone.f]
    sense = -1.0 if program.maximize else 1.0
    return ConicForm(
        sense * program.c,
        None if program.P is None else sense * program.P,
        np.concatenate(rows),
        np.concatenate(sides),
        linear,
        [len(cone.f) + 1 for cone in program.cones],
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
