"""A region from the user's own Pyomo model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasopt._regions.callables import General, Lock
from feasopt._regions.constraints import Block
from feasopt._regions.curved import quadratic_block
from feasopt._regions.region import Region, labelled_rows, output_names, region_of
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

_LOCK = Lock()


def from_pyomo(model: Any, variables: Any, *, names: Sequence[str] | None = None) -> Region:
    """Make a region from a concrete Pyomo model's active constraints and variable bounds.

    ``variables`` are the outputs in order: an indexed variable, or a list. Every other
    variable must be fixed. The model is copied, and its objective is ignored.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var([0, 1], bounds=(0, None))
    >>> m.limit = pyo.Constraint(expr=pyo.exp(m.x[0]) + m.x[1] <= 3)
    >>> from_pyomo(m, m.x).contains([[1, 0.2], [1, 0.3]])
    array([ True, False])
    """
    import pyomo.environ as pyo

    listed = list(variables) if isinstance(variables, list | tuple) else [variables]
    if not isinstance(model, pyo.Block) or any(
        getattr(v, "ctype", None) is not pyo.Var or v.model() is not model.model() for v in listed
    ):
        raise RegionError("Give a concrete Pyomo model, and a list of its own variables.")
    copy = model.clone()
    flat = [entry for v in listed for entry in (v.values() if v.is_indexed() else [v])]
    x = [pyo.ComponentUID(v, context=model).find_component_on(copy) for v in flat]
    names = output_names(names, len(x))
    if not all(v.is_continuous() for v in x):
        raise RegionError("The region is not convex: a variable is integer. Make it continuous.")
    for v in x:
        v.unfix()

    blocks: list[Block] = []
    for constraint in copy.component_data_objects(pyo.Constraint, active=True):
        if constraint.equality:
            raise RegionError(
                f"The region has no interior: {constraint.name} is an equality. Allow a range."
            )
        for sign, limit in ((-1, constraint.lb), (1, constraint.ub)):
            if limit is not None:
                blocks.append(_block(sign * (constraint.body - limit), x, constraint.name))
    for row, v in zip(np.eye(len(x)), x, strict=True):
        for sign, limit in ((-1, v.lb), (1, v.ub)):
            if limit is not None:
                shown = names or [v.name for v in x]
                blocks.append(labelled_rows(sign * row[None], np.array([sign * limit]), shown))
    region = region_of(blocks, len(x), names)
    region._aliases = tuple(v.index() if isinstance(v.index(), str) else v.local_name for v in x)
    return region


def _block(g: Any, x: list[Any], label: str) -> Block:
    from pyomo.core.expr.visitor import identify_variables, replace_expressions
    from pyomo.repn import generate_standard_repn

    place, constants = {id(v): j for j, v in enumerate(x)}, []
    for v in identify_variables(g):
        if id(v) not in place and not v.fixed:
            raise RegionError(f"{label} uses {v.name}, which is not an output. List it, or fix it.")
        if v.fixed:
            constants.append((v, v.value))
    terms = generate_standard_repn(g, quadratic=True)
    if terms.nonlinear_expr is None:
        Q, q = np.zeros((len(x), len(x))), np.zeros(len(x))
        for v, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            q[place[id(v)]] += weight
        for (v, w), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            Q[place[id(v)], place[id(w)]] += 2 * weight
        return quadratic_block(label, Q, q, -float(terms.constant))

    def value(point: Array) -> float:
        with _LOCK:
            for v, entry in zip(x, point.tolist(), strict=True):
                v.set_value(entry, skip_validation=True)
            return float(g())

    def write(entries: list[Any]) -> Any:
        return replace_expressions(
            g, {id(v): value for v, value in [*zip(x, entries, strict=True), *constants]}
        )

    return General((label,), value, len(x), np.arange(len(x)), native={"pyomo": write})
