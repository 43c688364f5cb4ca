"""A region from the user's own CVXPY constraints."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feasopt._regions.callables import General, Lock
from feasopt._regions.constraints import Block, NormBound
from feasopt._regions.curved import quadratic_block
from feasopt._regions.importers.cvxpy_cones import lift_of
from feasopt._regions.importers.cvxpy_trees import (
    PLAIN,
    check,
    check_variable,
    in_full,
    is_sealed,
    label_of,
    parts_of,
    substitute,
)
from feasopt._regions.lifted import MODEL, Pieces, lifted_blocks
from feasopt._regions.projection import facets
from feasopt._regions.region import Region, labelled_rows, output_names, region_of
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

_LOCK = Lock()
# So long a step leaves nothing of a gradient's constant part, and dividing by it is exact.
_FAR = 2.0**200


def from_cvxpy(x: Any, constraints: Any, *, names: Sequence[str] | None = None) -> Region:
    """Make a region from DCP constraints. ``x`` is one variable, whose entries are the outputs.

    ``x`` may also be a list of scalar variables, whose names name the outputs. ``constraints``
    may be a ``Problem``, whose objective is ignored. A variable's sign and bounds, and linear
    limits on a function's domain, count as constraints. Parameters are read once, and ``x`` is
    left as it was.

    Inequalities in x alone stay separate constraints. With further variables or cones, the region
    is the x for which those can meet all the constraints. That is one constraint, whose g is the
    gauge about an inner point, less one, and whose tolerance is per output.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, made = cp.Variable(2), cp.Variable(2)
    >>> from_cvxpy(x, [cp.norm(x) <= 1, x[0] >= 0]).contains([0.6, -0.6])
    True
    >>> from_cvxpy(x, [x <= made, made >= 0, cp.sum(made) <= 5]).contains([[1, 3], [-9, 6]])
    array([ True, False])
    """
    import cvxpy as cp

    listed = list(x) if isinstance(x, list | tuple) else [x]
    if not listed or not all(isinstance(v, cp.Variable) and v.ndim <= 1 for v in listed):
        raise RegionError("x must be a scalar or vector cvxpy.Variable, or a list of them.")
    for v in listed:
        check_variable(v)
        if v.is_complex():
            raise RegionError(f"{v} is complex, but outputs are real. Give each part a variable.")
    if names is None and isinstance(x, list | tuple):
        given = [v.name() for v in listed if v.size == 1 and v.name() != f"var{v.id}"]
        names = given if len(given) == len(listed) else None
    ends = np.cumsum([v.size for v in listed])
    own, names = cp.Variable(int(ends[-1]), name="x"), output_names(names, int(ends[-1]))
    swaps = {
        id(v): own
        if len(listed) == v.ndim == 1
        else own[end - v.size : end]
        if v.ndim
        else own[end - 1]
        for v, end in zip(listed, ends.tolist(), strict=True)
    }
    constraints = constraints.constraints if isinstance(constraints, cp.Problem) else constraints
    stated = [*constraints] if isinstance(constraints, list | tuple) else [constraints]
    stated += [limit for v in listed for limit in v.domain]
    for constraint in stated:
        check(constraint)
    parts = [part for constraint in stated for part in parts_of(constraint)]

    with _LOCK, warnings.catch_warnings(action="ignore"):
        if all(_is_plain(part, swaps) for part in parts):
            blocks = [block for each in stated for block in _plain_blocks(each, swaps, own, names)]
        else:
            copies = [substitute(constraint, swaps, factored=True) for constraint in stated]
            if any(map(is_sealed, parts)):  # Those still hold the user's own variables.
                copies += [v == swaps[id(v)] for v in listed]
            blocks = lifted_blocks(MODEL, lift_of(own, copies))
    return region_of(blocks, own.size, names)


def _is_plain(part: Any, outputs: dict[int, Any]) -> bool:
    """Tell whether a part can belong to a real function of the outputs, evaluated as it stands."""
    import cvxpy as cp

    if isinstance(part, cp.Constraint):
        return type(part).__name__ in PLAIN
    if isinstance(part, cp.Variable):
        return id(part) in outputs
    return not (is_sealed(part) or part.is_complex())


def _plain_blocks(
    constraint: Any, swaps: dict[int, Any], x: Any, names: Sequence[str] | None
) -> list[Block]:
    g, label = _as_upper_bound(constraint), label_of(constraint)
    try:
        return list(blocks_of(substitute(g, swaps), x, label, names))
    except RegionError:
        raise
    except Exception as error:  # CVXPY has no one class for an atom that it cannot evaluate.
        raise RegionError(
            f"CVXPY cannot evaluate {label}: {error!r}. Write it with other atoms."
        ) from error


def _as_upper_bound(constraint: Any) -> Any:
    """Return g such that the constraint says g ≤ 0."""
    import cvxpy as cp

    kind = type(constraint).__name__
    if kind in ("Equality", "Zero"):
        raise RegionError(
            f"The region has no interior: {label_of(constraint)} is an equality. Allow a range."
        )
    if kind == "SOC":
        bound, vectors = constraint.args
        return cp.norm(vectors, 2, axis=constraint.axis if vectors.ndim > 1 else None) - bound
    return -constraint.expr if kind == "NonNeg" else constraint.expr


def _expand(expression: Any, x: Any, at: Array) -> tuple[Array, Array]:
    """Return an expression's entries, and their gradients as rows."""
    x.value = at.reshape(x.shape)
    slopes = expression.grad.get(x, np.zeros((x.size, expression.size)))
    slopes = slopes.toarray() if hasattr(slopes, "toarray") else np.asarray(slopes, float)
    return np.ravel(expression.value, order="F"), slopes.reshape(x.size, -1).T


def blocks_of(g: Any, x: Any, label: str, names: Sequence[str] | None) -> Iterator[Block]:
    """Yield ``g(x) ≤ 0`` as algebra where it has that form, and then its domain's limits."""
    import cvxpy as cp

    zero = np.zeros(x.size)
    if g.is_affine():
        value, A = _expand(g, x, zero)
        if not (value < np.inf).all() or not np.isfinite(A).all():
            raise RegionError(f"The region is empty: {label} can never hold. Mend its infinity.")
        if (finite := np.isfinite(value)).any():
            yield labelled_rows(A[finite], -value[finite], names)
    elif g.size > 1:
        for i in range(g.size):
            yield from blocks_of(cp.vec(g, order="F")[i], x, f"{label} [{i}]", names)
    elif np.isinf(limit := _limit(g, x)):
        if limit < 0:
            raise RegionError(f"The region is empty: {label} can never hold. Mend its infinity.")
    elif g.is_pwl() and (pieces := _pieces(g, x, label)) is not None:
        yield pieces
    elif (quadratic := _quadratic(g, x)) is not None:
        yield quadratic_block(label, *quadratic)
    elif (norm := _plain_norm(g)) is not None:
        f, F = _expand(norm.args[0], x, zero)
        radius = -sum(np.sum(term.value) for term in g.args if term is not norm)
        yield NormBound((label,), zero, F, f, float(radius))
    else:
        yield _called(g, x, label)
        for edge in g.domain:
            if type(edge).__name__ == "Inequality" and edge.expr.is_affine() and edge.variables():
                yield from blocks_of(edge.expr, x, label, names)


def _quadratic(g: Any, x: Any) -> tuple[Array, Array, float] | None:
    """Return (Q, q, p) if g is ``½ xᵀQ x + q·x - p``, and CVXPY has its gradient."""
    # CVXPY calls the Huber function quadratic, and has no gradient for matrix_frac.
    if not g.is_quadratic() or re.search("huber|matrixfrac", repr(g.atoms()).lower()):
        return None
    g = _squares_one_by_one(g)
    value, q = _expand(g, x, np.zeros(x.size))
    Q = np.array([(_expand(g, x, _FAR * e)[1] - q)[0] / _FAR for e in np.eye(x.size)])
    return Q, q[0], -float(value[0])


def _squares_one_by_one(g: Any) -> Any:
    """Rewrite a sum of squares along an axis, for which CVXPY has no gradient."""
    import cvxpy as cp

    if not g.args:
        return g
    args = [_squares_one_by_one(arg) for arg in g.args]
    if type(g).__name__ == "quad_over_lin" and (g.ndim or getattr(g, "axis", None) is not None):
        return cp.sum(cp.square(args[0]), axis=g.axis, keepdims=g.keepdims) / args[1]
    return g.copy(args)


def _limit(g: Any, x: Any) -> float:
    """Return the number that g's varying part is held below, if that is infinite; else zero."""
    if all(hasattr(c.value, "toarray") or np.isfinite(c.value).all() for c in g.constants()):
        return 0.0
    x.value = np.ones(x.size)
    return -float(np.ravel(g.value)[0])


def _pieces(g: Any, x: Any, label: str) -> Pieces | None:
    """Return a piecewise linear g as its pieces: the facets of the set above its graph."""
    import cvxpy as cp

    above = cp.Variable(x.size + 1)
    lift = lift_of(above, [substitute(g, {id(x): above[:-1]}) <= above[-1]])
    if (rows := facets(lift)) is None or not len(rows) or not (rows[:, -1] < 0).all():
        return None
    table = np.column_stack([rows[:, :-1], 1 + rows @ lift.anchor]) / -rows[:, -1:]
    # The user's own numbers are likely short, and a point on the boundary should stay on it.
    table = np.vectorize(lambda value: float(f"{value:.13g}"))(table)
    table[np.abs(table[:, -1]) < 1e-12 * (np.abs(table[:, :-1]) @ lift.lengths[:-1]), -1] = 0.0
    return Pieces((label,) * len(rows), table[:, :-1], table[:, -1])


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
    matrices = [limit.expr for limit in g.domain if type(limit).__name__ == "PSD"]

    def value(point: Array) -> float:
        with _LOCK:
            x.save_value(point.reshape(x.shape))
            outside = any(np.any(limit.value > 0) for limit in domain)
            outside = outside or any(
                np.linalg.eigvalsh(M.value)[0] <= 0 for M in matrices if M.variables()
            )
            return np.inf if outside else float(np.ravel(g.value)[0])

    def write(entries: list[Any]) -> Any:
        at = cp.reshape(cp.hstack(entries), x.shape, order="F")
        return substitute(g, {id(x): at}, factored=True)

    columns = np.arange(x.size)
    return General((label,), value, x.size, columns, native={"cvxpy": write}, formula=in_full(g))
