"""CVXPY's constraints in conic form, over the outputs and whatever variables they bring."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.lift import Lift, Shape
from feasopt_solvers.conic import factor
from feasopt_solvers.errors import RegionError


def lift_of(x: Any, constraints: Sequence[Any]) -> Lift:
    """Return the set of x, a plain variable, for which the others can meet the constraints."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cp.sum(x)), list(constraints))
    try:
        data = problem.get_problem_data(cp.SCS)[0]
    except (cp.SolverError, ValueError, NotImplementedError) as error:
        raise RegionError(f"CVXPY cannot put the region in conic form: {error}") from error
    # The objective is there to show which columns are x's.
    dims, table = data["dims"], np.column_stack([-data["A"].toarray(), data["b"]])
    sizes = [dims.zero, dims.nonneg, sum(dims.soc), *(k * (k + 1) // 2 for k in dims.psd)]
    zeros, linear, cones, *triangles, triples = np.split(table, np.cumsum(sizes))
    if (linear[:, -1] == -np.inf).any():
        raise RegionError("The region is empty: an upper limit is -inf, or a lower one inf.")
    linear = linear[linear[:, -1] < np.inf]
    table = np.vstack([zeros, linear, cones, *map(_whole_matrix, triangles, dims.psd), triples])
    if not np.isfinite(table).all():
        raise RegionError("An equation or a cone has an infinite constant. Give finite numbers.")
    conics = [("semidefinite", k * k, 0.0) for k in dims.psd]
    conics += [("exponential", 3, 0.0)] * dims.exp + [("power", 3, float(a)) for a in dims.p3d]
    shape = Shape(len(zeros), len(linear), tuple(map(int, dims.soc)), tuple(conics))
    is_output, columns = data["c"] != 0, table[:, :-1]
    return Lift.of(shape, columns[:, is_output], columns[:, ~is_output], table[:, -1])


def quadratic(Q: np.ndarray, q: np.ndarray, constant: float, z: Any) -> Any:
    """Write ``zᵀQ z + q·z + constant`` so that CVXPY sees its curvature; None if it has none."""
    import cvxpy as cp

    if not Q.any():
        return q @ z + constant
    for sign in (sign for sign in (1, -1) if checks.is_semidefinite(sign * Q)):
        root = factor(sign * Q)
        return sign * cp.sum_squares(root[root.any(axis=1)] @ z) + q @ z + constant
    return None


def root_of_quadratic(Q: np.ndarray, q: np.ndarray, constant: float, z: Any) -> Any:
    """Write the square root of that as a norm; None unless it is a sum of squares."""
    import cvxpy as cp

    whole = np.block([[Q, q[:, None] / 2], [q / 2, constant]])
    if not (Q.any() and checks.is_semidefinite(whole)):
        return None
    root = factor(whole)[factor(whole).any(axis=1)]
    return cp.norm(root[:, :-1] @ z + root[:, -1])


def _whole_matrix(triangle: np.ndarray, order: int) -> np.ndarray:
    """SCS takes a lower triangle by columns, with the entries off the diagonal times √2."""
    i, j = np.triu_indices(order)
    whole = np.zeros((order, order, triangle.shape[1]))
    whole[i, j] = whole[j, i] = triangle / np.where(i == j, 1.0, np.sqrt(2))[:, None]
    return whole.reshape(order * order, -1)
