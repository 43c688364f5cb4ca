"""A program as a CVXPY problem.

Its numbers are gathered in one table, which is a constant in an exported problem. For the back end
it is a parameter, so that programs of one layout are compiled once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from feasopt_solvers.conic import conic_form, factor
from feasopt_solvers.forms.names import distinct
from feasopt_solvers.parts import Array, Parts


class Layout(NamedTuple):
    """What each row of the table is. The first is the objective, and these follow in order."""

    rows: int
    bounds: int
    cones: tuple[int, ...]
    conics: tuple[tuple[str, int, float], ...]
    equations: int


def tabulated(program: Parts) -> tuple[Layout, Array, Array | None]:
    """Return the layout, the table ``[G h]``, and F for the term ½‖F x‖² of the minimand.

    ``cp.quad_form`` silently drops small pivots, which is why the objective is given as a factor.
    """
    form, n = conic_form(program), len(program.c)
    c, P = form.c, form.P
    if program.binary and P is not None:
        # x² = x at every feasible point, so adding a multiple of x² - x changes no value.
        shift = program._wrong_curvature
        c, P = c - shift / 2, P + shift * np.eye(n)
    table = np.column_stack(
        [np.vstack([c, form.G, program.A_eq]), np.concatenate([[0.0], form.h, program.b_eq])]
    )
    conics = tuple((cone.kind, len(cone.f), cone.power) for cone in form.conics)
    rows = len(program.b)
    layout = Layout(rows, form.linear - rows, tuple(form.cones), conics, len(program.b_eq))
    return layout, table, None if P is None else factor(P)


def written(layout: Layout, table: Any, root: Array | None, x: Any) -> tuple[Any, dict[str, Any]]:
    """Return the expression to minimise, and the constraints by name."""
    import cvxpy as cp

    n, first = x.size, 1
    goal = table[0, :n] @ x
    if root is not None:
        goal += cp.sum_squares(root @ x) / 2

    def next_rows(count: int) -> tuple[Any, Any]:
        nonlocal first
        rows = slice(first, first + count)
        first += count
        return table[rows, :n] @ x, table[rows, n]

    constraints = {}
    for name, count in (("rows", layout.rows), ("bounds", layout.bounds)):
        if count:
            left, right = next_rows(count)
            constraints[name] = left <= right
    for i, size in enumerate(layout.cones):
        left, right = next_rows(size)
        z = right - left
        constraints[f"cone {i}"] = cp.SOC(z[0], z[1:])
    for i, (kind, size, power) in enumerate(layout.conics):
        left, right = next_rows(size)
        constraints[f"{kind} cone {i}"] = _in_cone(right - left, kind, power)
    if layout.equations:
        left, right = next_rows(layout.equations)
        constraints["equations"] = left == right
    return goal, constraints


def problem_of(program: Parts) -> Any:
    """Return a ``Problem`` with a scalar variable for each name. ``b`` must be finite."""
    import cvxpy as cp

    names = distinct(program.variables)
    x = cp.hstack([cp.Variable(name=name, boolean=bool(program.binary)) for name in names])
    goal, constraints = written(*tabulated(program), x)
    goal = (-goal if program.maximize else goal) + program.constant
    if program.objective is not None:
        goal += program.objective.native["cvxpy"](x)
    for i, h in enumerate(program.nonlinear):
        constraints[f"nonlinear {i}"] = h.native["cvxpy"](x) <= 0
    for name, constraint in constraints.items():
        constraint.label = name
    sense = cp.Maximize if program.maximize else cp.Minimize
    return cp.Problem(sense(goal), list(constraints.values()))


def minimands(program: Parts, x: Any) -> list[Any]:
    """Write the functions, the objective first, each with the sign that should make it convex."""
    signs = [program._sense] * (program.objective is not None) + [1.0] * len(program.nonlinear)
    return [sign * h.native["cvxpy"](x) for sign, h in zip(signs, program._functions, strict=True)]


def is_convex(program: Parts) -> bool:
    """Tell whether CVXPY's rules accept a program whose functions it can write."""
    if program._wrong_curvature and not program.binary:
        return False
    if not program._functions:
        return True
    import cvxpy as cp

    return all(h.is_convex() for h in minimands(program, cp.Variable(len(program.c))))


def _in_cone(z: Any, kind: str, power: float) -> Any:
    import cvxpy as cp

    if kind == "semidefinite":
        return cp.reshape(z, (math.isqrt(z.size),) * 2, order="C") >> 0
    return (
        cp.PowCone3D(z[0], z[1], z[2], power) if kind == "power" else cp.ExpCone(z[0], z[1], z[2])
    )
