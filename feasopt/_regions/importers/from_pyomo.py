"""A region from the user's own Pyomo model."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.callables import General, Lock
from feasopt._regions.constraints import Block, Rows
from feasopt._regions.curved import quadratic_block
from feasopt._regions.importers.cvxpy_cones import lift_of
from feasopt._regions.importers.pyomo_to_cvxpy import Translator, coefficients
from feasopt._regions.lifted import MODEL, lifted_blocks
from feasopt._regions.region import Region, labelled_rows, output_names, region_of
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

_LOCK = Lock()
# What a model may hold besides constraints. Anything else could exclude points unseen.
_HARMLESS = {
    "Var",
    "BooleanVar",
    "Param",
    "Set",
    "SetOf",
    "RangeSet",
    "Expression",
    "Block",
    "Port",
}
_HARMLESS |= {"Objective", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Constraint"}
# A function that is convex only within the linear limits is kept this share of a limit beyond it,
# so that it has a tangent there.
_MARGIN = 1e-4


def from_pyomo(model: Any, variables: Any, *, names: Sequence[str] | None = None) -> Region:
    """Make a region from a concrete Pyomo model's active constraints and variable bounds.

    ``variables`` are the outputs in order: an indexed variable, or a list. With further free
    variables, the region is the outputs for which those can meet the constraints; see
    ``from_cvxpy``. The model is copied, and its objective is ignored.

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
    _refuse_unread(model)
    copy = model.clone()
    flat = [entry for v in listed for entry in (v.values() if v.is_indexed() else [v])]
    x = [pyo.ComponentUID(v, context=model).find_component_on(copy) for v in flat]
    names = output_names(names, len(x))
    stated = copy.component_data_objects(pyo.Constraint, active=True)
    constraints = [part for constraint in stated for part in _with_fixed_limits(constraint)]
    further = _further_variables(constraints, x)
    if further:
        region = region_of(_lifted(constraints, x, further), len(x), names)
    else:
        region = _explicit(constraints, x, names)
    region._aliases = tuple(v.index() if isinstance(v.index(), str) else v.local_name for v in x)
    return region


def _refuse_unread(model: Any) -> None:
    for part in model.component_objects(active=True, descend_into=True):
        entries = part.values() if hasattr(part, "values") else [part]
        if part.ctype.__name__ == "Suffix" and part.local_name == "sosno" and len(part):
            raise RegionError(
                f"The suffix {part.name} declares an SOS, which seldom leaves a region convex. "
                "Deactivate it, or write it as convex constraints."
            )
        if part.ctype.__name__ not in _HARMLESS and any(
            getattr(e, "active", True) for e in entries
        ):
            raise RegionError(
                f"{part.name} is a {part.ctype.__name__}, which feasopt does not read, and which "
                "seldom leaves a region convex. Deactivate it, or write it as convex constraints."
            )


def _with_fixed_limits(constraint: Any) -> list[Any]:
    """Return a constraint, or the two halves of a range that has a variable at an end."""
    import pyomo.environ as pyo
    from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
    from pyomo.core.expr.numvalue import is_potentially_variable

    relation = constraint.expr
    if not isinstance(relation, EqualityExpression | InequalityExpression | RangedExpression):
        raise RegionError(
            f"{constraint.name} is a {type(relation).__name__}, which feasopt does not read. "
            "Write it with <=, >= or ==."
        )
    ends = relation.args[::2] if isinstance(relation, RangedExpression) else ()
    if not any(map(is_potentially_variable, ends)):
        return [constraint]
    low, middle, high = relation.args
    pairs = [pair for pair in ((low, middle), (middle, high)) if not any(e is None for e in pair)]
    halves = [
        pyo.Constraint(expr=InequalityExpression(pair, False), name=constraint.name)
        for pair in pairs
    ]
    for half in halves:
        half.construct()
    return halves


def _further_variables(constraints: list[Any], x: list[Any]) -> list[Any]:
    """Return the free variables that are not outputs, having checked every value and variable."""
    from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
    from pyomo.environ import value

    for v in (v for v in x if v.fixed):
        raise RegionError(f"The output {v.name} is fixed, which leaves no interior. Unfix it.")
    used = {id(v): v for v in x}
    for constraint in constraints:
        used |= {id(v): v for v in identify_variables(constraint.expr)}
    limits = [limit for v in used.values() for limit in (v.lower, v.upper) if limit is not None]
    expressions = [constraint.expr for constraint in constraints] + limits
    given = [p for expression in expressions for p in identify_mutable_parameters(expression)]
    for p in given + [v for v in used.values() if v.fixed]:
        if (number := value(p, exception=False)) is None or number != number:
            raise RegionError(f"{p.name} has no value. Set it first.")
    for v in (v for v in used.values() if not (v.fixed or v.is_continuous())):
        raise RegionError(f"The region is not convex: {v.name} is integer. Make it continuous.")
    return [v for v in list(used.values())[len(x) :] if not v.fixed]


def _lifted(constraints: list[Any], x: list[Any], further: list[Any]) -> list[Block]:
    import cvxpy as cp

    translator, outputs = Translator(x + further), cp.Variable(len(x))
    written = [part for constraint in constraints for part in translator.constraints(constraint)]
    for z, v in zip(translator.z, x + further, strict=True):
        written += [sign * z <= sign * limit for sign, limit in _limits(v)]
    return lifted_blocks(MODEL, lift_of(outputs, [*written, translator.z[: len(x)] == outputs]))


def _limits(bounded: Any) -> list[tuple[int, float]]:
    """Return the sign and the number of each limit of a variable or a constraint."""
    try:
        limits = [
            (sign, limit)
            for sign, limit in ((-1, bounded.lb), (1, bounded.ub))
            if limit is not None
        ]
    except ValueError as error:
        raise RegionError(f"A limit of {bounded.name} cannot be used: {error}") from None
    if any(limit != limit for _, limit in limits):
        raise RegionError(f"A limit of {bounded.name} is NaN. Give a number, or None.")
    return limits


def _explicit(constraints: list[Any], x: list[Any], names: Sequence[str] | None) -> Region:
    for constraint in (c for c in constraints if c.equality):
        raise RegionError(
            f"The region has no interior: {constraint.name} is an equality. Allow a range."
        )
    limited = [(sign * (c.body - limit), c.name) for c in constraints for sign, limit in _limits(c)]
    blocks = [_block(g, x, label) for g, label in limited]
    shown = names or [v.name for v in x]
    for row, v in zip(np.eye(len(x)), x, strict=True):
        for sign, limit in _limits(v):
            blocks.append(labelled_rows(sign * row[None], np.array([sign * limit]), shown))
    rows = Body(tuple(blocks), np.zeros(len(x))).rows
    if not any(_has_a_turn(g) for g, _ in limited):
        with suppress(RegionError):
            return region_of(blocks, len(x), names)
    return region_of([_within(rows, block) for block in blocks], len(x), names)


def _has_a_turn(g: Any) -> bool:
    """Look for what is convex on one side of zero only, such as 1/x or x³."""
    if not getattr(g, "is_expression_type", bool)() or g.is_fixed():
        return False
    kind = type(g).__name__
    if kind == "DivisionExpression" and not getattr(g.args[1], "is_fixed", lambda: True)():
        return True
    if kind == "PowExpression" and isinstance(g.args[1], int | float) and g.args[1] < 0:
        return True
    odd = kind == "PowExpression" and isinstance(g.args[1], int | float) and g.args[1] % 2 == 1
    return odd or any(map(_has_a_turn, g.args))


def _within(rows: Rows, block: Block) -> Block:
    """Make a function infinite beyond the linear limits, so that it need be convex only within."""
    if not isinstance(block, General):
        return block
    limits, g = rows.b + _MARGIN * np.abs(rows.b), block.g
    return replace(block, g=lambda point: g(point) if (rows.A @ point <= limits).all() else np.inf)


def _block(g: Any, x: list[Any], label: str) -> Block:
    from pyomo.core.expr.visitor import identify_variables, replace_expressions
    from pyomo.repn import generate_standard_repn

    terms = generate_standard_repn(g, quadratic=True)
    if terms.nonlinear_expr is None:
        Q, q = coefficients(terms, {id(v): j for j, v in enumerate(x)})
        if not np.isfinite([Q.sum(), q.sum(), terms.constant]).all():
            raise RegionError(f"{label} has a NaN or an infinite number. Give finite ones.")
        return quadratic_block(label, 2 * Q, q, -float(terms.constant))
    constants = [(v, v.value) for v in identify_variables(g) if v.fixed]

    def value(point: Array) -> float:
        with _LOCK:
            for v, entry in zip(x, point.tolist(), strict=True):
                v.set_value(entry, skip_validation=True)
            return float(g())

    def write(entries: list[Any]) -> Any:
        swaps = [*zip(x, entries, strict=True), *constants]
        return replace_expressions(g, {id(v): entry for v, entry in swaps})

    # SCIP's interface cannot read abs, so such a function goes to the solvers as cuts.
    native = {} if "abs(" in str(g) else {"pyomo": write}
    return General((label,), value, len(x), np.arange(len(x)), native=native)
