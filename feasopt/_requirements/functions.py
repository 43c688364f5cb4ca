"""Requirements with functions of the means. CVXPY's rules say whether they are convex."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feasopt._regions.callables import General
from feasopt._regions.constraints import Block
from feasopt._regions.importers.cvxpy_cones import quadratic, root_of_quadratic
from feasopt._regions.importers.from_cvxpy import blocks_of
from feasopt._requirements.polynomials import coefficients
from feasopt._requirements.syntax import Call, Polynomial
from feasopt_solvers.errors import RegionError
from feasopt_solvers.program import Array

_IN_PYTHON: dict[str, Any] = {"abs": abs, "max": max, "min": min, "norm": math.hypot}
_IN_PYTHON |= {"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "power": math.pow}
_WHAT_WORKS = (
    "abs, max, norm and exp may be limited from above, as in max(a, b) <= 5; and min, sqrt and log "
    "from below, as in sqrt(a) >= 2. Limit a function of one output by its inverse, as in a <= 4 "
    "for sqrt(a) <= 2. If either of two conditions will do, run a study for each"
)


@dataclass(frozen=True, eq=False)
class Expression:
    """A polynomial in some outputs and calls, which is evaluated by walking it."""

    g: Polynomial
    calls: Mapping[str, Call]
    place: dict[str, int]

    def __call__(self, x: Array) -> float:
        return self._value(self.g, x.tolist())

    def _value(self, polynomial: Polynomial, x: list[float]) -> float:
        def factor(name: str) -> float:
            if name in self.place:
                return x[self.place[name]]
            call = self.calls[name]
            return float(_IN_PYTHON[call.function](*(self._value(a, x) for a in call.arguments)))

        return sum(float(w) * math.prod(map(factor, term)) for term, w in polynomial.items() if w)

    def in_cvxpy(self, polynomial: Polynomial, z: Any) -> Any:
        import cvxpy as cp

        total = quadratic(*self._plain_part(polynomial), z)
        for term, weight in polynomial.items():
            if weight and any(name in self.calls for name in term):
                if total is None or len(set(term)) > 1:
                    raise _NotConvex
                inner = self._call_in_cvxpy(self.calls[term[0]], z)
                total += float(weight) * (inner if len(term) == 1 else cp.square(inner))
        if total is None:
            raise _NotConvex
        return total

    def _plain_part(self, polynomial: Polynomial) -> tuple[Array, Array, float]:
        plain = {term: w for term, w in polynomial.items() if set(term) <= self.place.keys()}
        Q, q, p = coefficients("a function's argument", plain, self.place)
        return Q / 2, q, -p

    def _call_in_cvxpy(self, call: Call, z: Any) -> Any:
        import cvxpy as cp

        first = call.arguments[0]
        if call.function == "sqrt" and not any(name in self.calls for t in first for name in t):
            norm = root_of_quadratic(*self._plain_part(first), z)
            if norm is not None:
                return norm
        if call.function == "power":
            base, power = self.in_cvxpy(first, z), float(call.arguments[1][()])
            return cp.power(base if power % 2 else cp.abs(base), power)
        arguments = [self.in_cvxpy(argument, z) for argument in call.arguments]
        if call.function == "norm":
            return cp.norm(cp.hstack(arguments))
        name = {"max": "maximum", "min": "minimum"}.get(call.function, call.function)
        return getattr(cp, name)(*arguments)


class _NotConvex(Exception):
    pass


def function_blocks(
    label: str, g: Polynomial, calls: Mapping[str, Call], used: Sequence[str], names: Sequence[str]
) -> Iterator[Block]:
    """Yield the constraint g ≤ 0, in the outputs ``used``, and the limits of its domain."""
    import cvxpy as cp

    expression, z = (
        Expression(g, calls, {name: j for j, name in enumerate(used)}),
        cp.Variable(len(used)),
    )
    with warnings.catch_warnings(action="ignore"):
        try:
            written = expression.in_cvxpy(g, z)
        except _NotConvex:
            written = None
        if written is None or not written.is_convex():
            raise RegionError(f"As written, {label} is not convex. {_WHAT_WORKS}.")
        blocks = list(blocks_of(written, z, label, used))
    for block in blocks:
        quick = replace(block, g=expression) if isinstance(block, General) else block
        yield quick.embedded(np.array([names.index(name) for name in used]), len(names))
