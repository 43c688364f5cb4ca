"""A program as a Pyomo model, and as the files that Pyomo writes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from feasopt_solvers.forms.names import distinct, in_ascii
from feasopt_solvers.parts import Array, Cone, Parts


def model_of(p: Parts, names: Sequence[str] | None = None) -> Any:
    """Return a ``ConcreteModel``. The limits in ``b`` must be finite."""
    import pyomo.environ as pyo

    names = distinct(p.variables) if names is None else names
    start = np.clip(np.zeros(len(names)) if p.start is None else p.start, p.lower, p.upper)
    model = pyo.ConcreteModel(name="program", doc=p.name)
    model.x = pyo.Var(names, within=pyo.Binary if p.binary else pyo.Reals)
    x = [model.x[name] for name in names]
    for v, low, high, value in zip(x, p.lower, p.upper, start, strict=True):
        v.bounds = float(low), float(high)
        v.set_value(float(value), skip_validation=True)

    goal = p.constant + _dot(p.c, x)
    if p.P is not None:
        goal += pyo.quicksum(
            v * _dot(row / 2, x) for v, row in zip(x, p.P, strict=True) if row.any()
        )
    if p.objective is not None:
        goal += p.objective.native["pyomo"](x)
    model.objective = pyo.Objective(expr=goal, sense=pyo.maximize if p.maximize else pyo.minimize)

    model.rows = pyo.Constraint(range(len(p.b)), rule=lambda _, i: _dot(p.A[i], x) <= float(p.b[i]))
    model.equations = pyo.Constraint(
        range(len(p.b_eq)), rule=lambda _, i: _dot(p.A_eq[i], x) == float(p.b_eq[i])
    )
    model.nonlinear = pyo.Constraint(
        range(len(p.nonlinear)), rule=lambda _, i: p.nonlinear[i].native["pyomo"](x) <= 0
    )
    model.cones = pyo.Block(range(len(p.cones)))
    for i, cone in enumerate(p.cones):
        _add_cone(model.cones[i], cone, x, start)
    return model


def write(program: Parts, path: Path) -> None:
    """Write an .lp, .mps or .nl file, with the parts under their own names."""
    from pyomo.opt.base.formats import guess_format

    kind = path.suffix.lower()[1:]
    options = {"symbolic_solver_labels": True}
    if kind == "mps":
        # Minimising is the default, and GLPK cannot read the section that says so.
        options["skip_objective_sense"] = not program.maximize
    model = model_of(program, in_ascii(program.variables))
    model.write(str(path), format=guess_format(path.name.lower()), io_options=options)
    if kind == "lp":  # SCIP cannot read a square with spaces in it.
        path.write_text(path.read_text("ascii").replace(" ^ 2", "^2"), "ascii")


def _add_cone(block: Any, cone: Cone, x: list[Any], start: Array) -> None:
    """Solvers recognise a cone only as Σ y² ≤ y₀², in variables of its own."""
    import pyomo.environ as pyo

    rows, shifts = np.vstack([cone.d, cone.F]), np.append(cone.e, cone.f)
    places = range(len(shifts))
    block.y = y = pyo.Var(places, initialize=dict(enumerate((rows @ start + shifts).tolist())))
    y[0].setlb(0.0)
    block.entries = pyo.Constraint(
        places, rule=lambda _, i: y[i] == _dot(rows[i], x) + float(shifts[i])
    )
    block.norm = pyo.Constraint(expr=pyo.quicksum(y[i] ** 2 for i in places[1:]) <= y[0] ** 2)


def _dot(row: Array, x: list[Any]) -> Any:
    from pyomo.environ import quicksum

    # The zero term keeps a row without coefficients a constraint, not a bool.
    terms = [a * v for a, v in zip(row.tolist(), x, strict=True) if a]
    return quicksum(terms or [0.0 * x[0]])
