"""CVXPY's constraints in conic form, over the outputs and whatever variables they bring."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._regions.lift import Lift
from feasopt_solvers.conic import factor
from feasopt_solvers.errors import RegionError
from feasopt_solvers.forms.lowering import conic_rows


def lift_of(x: Any, constraints: Sequence[Any]) -> Lift:
    """Return the set of x, a plain variable, for which the others can meet the constraints."""
    try:
        shape, X, Y, h = conic_rows(x, constraints)
    except Exception as error:  # CVXPY has no one class for an atom that it cannot convert.
        raise RegionError(
            f"CVXPY cannot put the region in conic form: {error!r}. Write it with other atoms."
        ) from error
    if (h[shape.zeros :][: shape.linear] == -np.inf).any():
        raise RegionError("The region is empty: an upper limit is -inf, or a lower one inf.")
    if not all(np.isfinite(part).all() for part in (X, Y, h)):
        raise RegionError("An equation or a cone has an infinite constant. Give finite numbers.")
    return Lift.of(shape, X, Y, h)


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
