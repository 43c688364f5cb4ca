"""A region from the user's own CVXPY constraints."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feasopt._regions.callables import General, Lock
from feasopt._regions.constraints import Block, NormBound
from feasopt._regions.curved import quadratic_block
from feasopt._regions.region import Region, labelled_rows, output_names, region_of
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

_LOCK = Lock()
# So long a step leaves nothing of a gradient's constant part, and dividing by it is exact.
_FAR = 2.0**200


def from_cvxpy(x: Any, constraints: Sequence[Any], *, names: Sequence[str] | None = None) -> Region:
    """Make a region from DCP inequalities in one CVXPY variable, whose entries are the outputs.

    Linear, quadratic and norm constraints become algebra that every back end takes; the rest
    are called through CVXPY. The variable's sign and bounds, and linear limits on a function's
    domain, count as constraints. Parameters are read once, and ``x`` is left as it was.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> from_cvxpy(x, [cp.norm(x) <= 1, x[0] >= 0]).contains([0.6, -0.6])
    True
    """
    import cvxpy as cp

    if not isinstance(x, cp.Variable) or x.ndim > 1:
        raise RegionError("x must be one scalar or vector cvxpy.Variable, an entry an output.")
    if x.attributes["integer"] or x.attributes["boolean"]:
        raise RegionError("The region is not convex: x is integer. Use a continuous variable.")
    names = output_names(names, x.size)
    own, blocks = cp.Variable(x.shape), list[Block]()
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    for constraint in [*given, *x.domain]:
        g = _as_upper_bound(constraint, x)
        swaps = {id(x): own} | {id(p): cp.Constant(p.value) for p in g.parameters()}
        with _LOCK, warnings.catch_warnings(action="ignore"):
            blocks += _blocks(_substitute(g, swaps), own, f"{constraint!s:.80}", names)
    return region_of(blocks, x.size, names)


def _as_upper_bound(constraint: Any, x: Any) -> Any:
    """Return g such that the constraint says g ≤ 0."""
    import cvxpy as cp

    kind = type(constraint).__name__
    if kind in ("Equality", "Zero"):
        raise RegionError(
            f"The region has no interior: {constraint} is an equality. Allow a range."
        )
    if kind not in ("Inequality", "NonNeg", "NonPos", "SOC"):
        raise RegionError(f"{constraint!s:.80} is not a CVXPY inequality. Write it with <= or >=.")
    if any(variable is not x for variable in constraint.variables()):
        raise RegionError(f"{constraint} uses a variable other than x. Write it in x alone.")
    if any(parameter.value is None for parameter in constraint.parameters()):
        raise RegionError(f"A parameter of {constraint} has no value. Set it first.")
    if not constraint.is_dcp():
        raise RegionError(f"{constraint} is not convex by CVXPY's DCP rules. Rewrite it.")
    if kind == "SOC":
        bound, vectors = constraint.args
        return cp.norm(vectors, 2, axis=constraint.axis if vectors.ndim > 1 else None) - bound
    return -constraint.expr if kind == "NonNeg" else constraint.expr


def _substitute(expression: Any, swaps: dict[int, Any]) -> Any:
    if not expression.args:
        return swaps.get(id(expression), expression)
    return expression.copy([_substitute(argument, swaps) for argument in expression.args])


def _expand(expression: Any, x: Any, at: Array) -> tuple[Array, Array]:
    """Return an expression's entries, and their gradients as rows."""
    x.value = at.reshape(x.shape)
    slopes = expression.grad.get(x, np.zeros((x.size, expression.size)))
    slopes = slopes.toarray() if hasattr(slopes, "toarray") else np.asarray(slopes, float)
    return np.ravel(expression.value, order="F"), slopes.reshape(x.size, -1).T


def _blocks(g: Any, x: Any, label: str, names: Sequence[str] | None) -> Iterator[Block]:
    import cvxpy as cp

    zero = np.zeros(x.size)
    if g.is_affine():
        value, A = _expand(g, x, zero)
        yield labelled_rows(A[np.isfinite(value)], -value[np.isfinite(value)], names)
    elif g.size > 1:
        for i in range(g.size):
            yield from _blocks(cp.vec(g, order="F")[i], x, f"{label} [{i}]", names)
    # CVXPY calls the Huber function quadratic, though it is so only near zero.
    elif g.is_quadratic() and "huber" not in repr(g.atoms()).lower():
        value, q = _expand(g, x, zero)
        Q = np.array([(_expand(g, x, _FAR * e)[1] - q)[0] / _FAR for e in np.eye(x.size)])
        yield quadratic_block(label, Q, q[0], -float(value[0]))
    elif (norm := _plain_norm(g)) is not None:
        f, F = _expand(norm.args[0], x, zero)
        radius = -sum(np.sum(term.value) for term in g.args if term is not norm)
        yield NormBound((label,), zero, F, f, float(radius))
    else:
        yield _called(g, x, label)
        for limit in g.domain:
            if (
                type(limit).__name__ == "Inequality"
                and limit.expr.is_affine()
                and limit.variables()
            ):
                yield from _blocks(limit.expr, x, label, names)


def _plain_norm(g: Any) -> Any:
    """Return the norm if g is ``‖affine‖₂ - constant``."""
    varying = [term for term in g.args if not term.is_constant()]
    if type(g).__name__ != "AddExpression" or len(varying) != 1:
        return None
    norm = varying[0]
    is_norm = type(norm).__name__.startswith("Pnorm") and norm.p == 2 and norm.args[0].is_affine()
    return norm if is_norm else None


def _called(g: Any, x: Any, label: str) -> General:
    import cvxpy as cp

    # Outside its domain CVXPY still gives a value, such as inv_pos(-1) = -1.
    domain = [limit.expr for limit in g.domain if type(limit).__name__ == "Inequality"]

    def value(point: Array) -> float:
        with _LOCK:
            x.save_value(point.reshape(x.shape))
            outside = any(np.any(limit.value > 0) for limit in domain)
            return np.inf if outside else float(np.ravel(g.value)[0])

    def write(entries: list[Any]) -> Any:
        return _substitute(g, {id(x): cp.reshape(cp.hstack(entries), x.shape, order="F")})

    return General((label,), value, x.size, np.arange(x.size), native={"cvxpy": write})
