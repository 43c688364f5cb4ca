"""Walk, check, copy and print the user's CVXPY expressions."""

from __future__ import annotations

import copy
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from feasopt_solvers.conic import factor
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

# The kinds of constraint that the conic form keeps. Another, such as FiniteSet, could be relaxed.
PLAIN = ("Inequality", "NonNeg", "NonPos", "SOC", "Equality", "Zero")
_KEPT = {*PLAIN, "PSD", "ExpCone", "PowCone3D", "PowCone3DApprox", "PowConeND"}
_KEPT |= {"RelEntrConeQuad", "OpRelEntrConeQuad"}
# Each of these holds a model of its own, and cannot be copied with other variables.
_SEALED = ("perspective", "SuppFuncAtom", "PartialProblem", "indicator")
# A label has its numbers in full up to the first length, and is shortened at the second.
_SHORT, _LONG = 80, 200


def parts_of(part: Any) -> Iterator[Any]:
    """Yield an expression or a constraint and all that is in it, even inside a sealed atom."""
    waiting, seen = [part], set()
    while waiting:
        if id(part := waiting.pop()) in seen:
            continue
        seen.add(id(part))
        yield part
        kind = type(part).__name__
        if kind == "PartialProblem":
            waiting += [part.args[0].objective.expr, *part.args[0].constraints]
        else:
            waiting += part.args
        if kind == "SuppFuncAtom":
            waiting += part._parent.constraints
        if kind == "perspective":
            waiting.append(part.f)


def is_sealed(part: Any) -> bool:
    return type(part).__name__ in _SEALED


def check(constraint: Any) -> None:
    """Refuse a constraint unless all of it is known to be convex, and to be kept."""
    import cvxpy as cp

    if not isinstance(constraint, cp.Constraint):
        raise RegionError(f"{constraint!s:.80} is not a CVXPY inequality. Write it with <= or >=.")
    parts = list(parts_of(constraint))
    for part in parts:
        if isinstance(part, cp.Constraint) and type(part).__name__ not in _KEPT:
            raise RegionError(
                f"The model has a {type(part).__name__} constraint, which feasopt does not read, "
                "and which may leave the region not convex. Write it with <=, >=, == or a cone."
            )
        if isinstance(part, cp.Variable):
            check_variable(part)
    if any(parameter.value is None for parameter in constraint.parameters()):
        raise RegionError(f"A parameter of {label_of(constraint)} has no value. Set it first.")
    for value in (part.value for part in parts if isinstance(part, cp.Constant | cp.Parameter)):
        if np.isnan(value.data if hasattr(value, "toarray") else value).any():
            raise RegionError(
                f"{label_of(constraint)} holds a NaN. Give numbers, or inf for no limit."
            )
    if not constraint.is_dcp():
        raise RegionError(f"{label_of(constraint)} is not convex by CVXPY's DCP rules. Rewrite it.")


def check_variable(v: Any) -> None:
    if v.attributes["integer"] or v.attributes["boolean"]:
        raise RegionError(f"The region is not convex: {v} is integer. Use a continuous variable.")


def substitute(part: Any, swaps: dict[int, Any], factored: bool = False) -> Any:
    """Copy an expression or a constraint, with variables swapped and parameters at their values."""
    import cvxpy as cp

    def fixed(datum: Any) -> Any:
        return (
            copy.deepcopy(datum.value)
            if isinstance(datum, cp.Expression) and datum.parameters()
            else datum
        )

    if isinstance(part, cp.Parameter):
        return cp.Constant(fixed(part))
    if not part.args or is_sealed(part):
        return swaps.get(id(part), part)
    kind, args = type(part).__name__, [substitute(arg, swaps, factored) for arg in part.args]
    data = part.get_data() or []
    if kind.lower().startswith("power") and np.all(getattr(part.p, "value", part.p) == 1):
        return args[0]
    if kind in ("real", "imag") and not args[0].is_complex():  # CVXPY takes these of no real thing.
        return args[0] if kind == "real" else 0 * args[0]
    if (
        kind == "QuadForm"
        and factored
        and args[1].is_constant()
        and not any(arg.is_complex() for arg in args)
    ):
        # CVXPY's own factoring silently drops small pivots.
        sign, P = (1 if part.is_convex() else -1), args[1].value
        root = factor(sign * (P.toarray() if hasattr(P, "toarray") else P))
        return sign * cp.sum_squares(root @ cp.vec(args[0], order="F"))
    if any(fixed(datum) is not datum for datum in data):
        return type(part)(*args, *map(fixed, data))
    return part.copy(args)


def label_of(constraint: Any) -> str:
    """Name a constraint on one line. If that is long, each array is given as its shape."""
    text = str(constraint)
    if len(text) <= _SHORT and "\n" not in text:
        return text
    if len(text := in_full(constraint)) > _SHORT:
        text = _printed(constraint, lambda value: f"[{'×'.join(map(str, value.shape))} numbers]")
    return textwrap.shorten(text, _LONG, placeholder=" …")


def in_full(part: Any) -> str:
    """Write an expression on one line, with all its numbers, which CVXPY would round or omit."""
    return _printed(part, _listed)


def _listed(value: Array) -> str:
    return f"[{', '.join(map(_listed, value))}]" if value.ndim else f"{value:.6g}"


def _printed(part: Any, show: Callable[[Array], str]) -> str:
    import cvxpy as cp

    def dense(value: Any) -> Array:
        return value.toarray() if hasattr(value, "toarray") else value

    arrays = [c for c in part.constants() if c.ndim]
    named = {id(c): cp.Constant(c.value, name=show(dense(c.value))) for c in arrays}
    return " ".join(str(substitute(part, named)).split())
