"""CVXPY's constraints as rows in cones, which any solver that has those cones can take."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt_solvers.conic import Shape
from feasopt_solvers.forms.cvxpy import minimands
from feasopt_solvers.parts import Array, Parts


def conic_rows(x: Any, constraints: Sequence[Any]) -> tuple[Shape, Array, Array, Array]:
    """Return (shape, X, Y, h): x meets the constraints if some y puts ``X x + Y y + h`` in cones.

    x is a plain variable. The constraints must bring no integer variables, which would be relaxed.
    """
    import cvxpy as cp

    # The objective is there to show which columns are x's.
    problem = cp.Problem(cp.Minimize(cp.sum(x)), list(constraints))
    data = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
    dims, table = data["dims"], np.column_stack([-data["A"].toarray(), data["b"]])
    sizes = [dims.zero, dims.nonneg, sum(dims.soc), *(k * (k + 1) // 2 for k in dims.psd)]
    zeros, linear, cones, *triangles, triples = np.split(table, np.cumsum(sizes))
    linear = linear[linear[:, -1] != np.inf]
    table = np.vstack([zeros, linear, cones, *map(_whole_matrix, triangles, dims.psd), triples])
    conics = [("semidefinite", k * k, 0.0) for k in dims.psd]
    conics += [("exponential", 3, 0.0)] * dims.exp + [("power", 3, float(a)) for a in dims.p3d]
    shape = Shape(len(zeros), len(linear), tuple(map(int, dims.soc)), tuple(conics))
    is_x, columns = data["c"] != 0, table[:, :-1]
    return shape, columns[:, is_x], columns[:, ~is_x], table[:, -1]


def in_cones(p: Parts) -> dict[str, Any] | None:
    """Return the changes to a program that replace its functions by cones, or None if none can.

    The new variables and rows come after the program's own.
    """
    if p.binary or not p._functions or any("cvxpy" not in h.native for h in p._functions):
        return None
    import cvxpy as cp

    # A function in the objective is held below one more variable, which takes its place.
    n, extra = len(p.c), int(p.objective is not None)
    z = cp.Variable(n + extra)
    with warnings.catch_warnings(action="ignore"):
        functions = minimands(p, z[:n])
        if not all(h.is_convex() for h in functions):
            return None
        limited = [h <= (z[n] if i < extra else 0) for i, h in enumerate(functions)]
        shape, X, Y, h = conic_rows(z, limited)
    new, added = shape.constraints(np.hstack([X, Y]), h), extra + Y.shape[1]

    def padded(array: Array, fill: float = 0.0) -> Array:
        return np.concatenate([array, np.full((*array.shape[:-1], added), fill)], axis=-1)

    c = padded(p.c)
    c[n : n + extra] = p._sense
    return {
        "variables": [*p.variables, *(f"z{j}" for j in range(added))],
        "c": c,
        "P": None if p.P is None else padded(padded(p.P).T),
        "A": np.vstack([padded(p.A), new["A"]]),
        "b": np.append(p.b, new["b"]),
        "A_eq": np.vstack([padded(p.A_eq), new["A_eq"]]),
        "b_eq": np.append(p.b_eq, new["b_eq"]),
        "lower": padded(p.lower, -np.inf),
        "upper": padded(p.upper, np.inf),
        "cones": [replace(k, F=padded(k.F), d=padded(k.d)) for k in p.cones] + new["cones"],
        "conics": [replace(k, F=padded(k.F)) for k in p.conics] + new["conics"],
        "objective": None,
        "nonlinear": (),
        "start": None,
    }


def _whole_matrix(triangle: Array, order: int) -> Array:
    """SCS takes a lower triangle by columns, with the entries off the diagonal times √2."""
    i, j = np.triu_indices(order)
    whole = np.zeros((order, order, triangle.shape[1]))
    whole[i, j] = whole[j, i] = triangle / np.where(i == j, 1.0, np.sqrt(2))[:, None]
    return whole.reshape(order * order, -1)
