"""A Pyomo model's constraints in CVXPY, which can prove them convex and put them in conic form."""

from __future__ import annotations

from typing import Any

import numpy as np

from feasopt._regions.importers.cvxpy_cones import quadratic, root_of_quadratic
from feasopt_solvers.errors import RegionError


class NotRecognised(Exception):
    """This expression has no form that CVXPY knows."""


class Translator:
    """Each free Pyomo variable is an entry of ``z``. The outputs come first."""

    def __init__(self, variables: list[Any]) -> None:
        import cvxpy as cp

        self.place, self.z = (
            {id(v): j for j, v in enumerate(variables)},
            cp.Variable(len(variables)),
        )

    def constraints(self, constraint: Any) -> list[Any]:
        try:
            body = self.expression(constraint.body)
            if constraint.equality:
                found = [body == constraint.ub]
            else:
                found = [] if constraint.lb is None else [body >= constraint.lb]
                found += [] if constraint.ub is None else [body <= constraint.ub]
        except NotRecognised:
            found = None
        if found is None or not all(part.is_dcp() for part in found):
            raise RegionError(
                f"{constraint.name} is not convex, or not in a form that shows it. In a model with "
                "further variables, use linear equations, and inequalities of convex quadratics, "
                "norms, powers, abs, exp, log and sqrt. For more, use from_cvxpy."
            )
        return found

    def expression(self, expression: Any) -> Any:
        terms = self._terms(expression)
        if (total := quadratic(*self._coefficients(terms), float(terms.constant), self.z)) is None:
            raise NotRecognised
        return total if terms.nonlinear_expr is None else total + self._node(terms.nonlinear_expr)

    def _node(self, node: Any) -> Any:
        import cvxpy as cp
        from pyomo.environ import value

        kind, args = type(node).__name__, node.args
        fixed = [not hasattr(arg, "is_fixed") or arg.is_fixed() for arg in args]
        if kind in ("SumExpression", "LinearExpression"):
            return sum(map(self.expression, args))
        if kind == "NegationExpression":
            return -self.expression(args[0])
        if kind in ("ProductExpression", "MonomialTermExpression") and any(fixed):
            return value(args[fixed.index(True)]) * self.expression(args[1 - fixed.index(True)])
        if kind == "DivisionExpression" and fixed[1]:
            return self.expression(args[0]) / value(args[1])
        if kind == "DivisionExpression" and fixed[0]:
            return value(args[0]) * self._power(args[1], -1.0)
        if kind == "PowExpression" and fixed[1]:
            return self._power(args[0], float(value(args[1])))
        if kind == "PowExpression" and fixed[0] and value(args[0]) > 0:
            return cp.exp(np.log(value(args[0])) * self.expression(args[1]))
        if kind in ("UnaryFunctionExpression", "AbsExpression"):
            if node.getname() == "sqrt":
                return self._power(args[0], 0.5)
            if node.getname() in ("exp", "log", "abs"):
                return getattr(cp, node.getname())(self.expression(args[0]))
        if node.is_named_expression_type():
            return self.expression(node.expr)
        raise NotRecognised

    def _power(self, base: Any, exponent: float) -> Any:
        import cvxpy as cp
        from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

        terms = self._terms(base)
        if exponent == 0.5 and terms.nonlinear_expr is None:
            norm = root_of_quadratic(*self._coefficients(terms), float(terms.constant), self.z)
            if norm is not None:
                return norm
        if exponent > 0 and exponent % 2 == 0:
            return cp.power(cp.abs(self.expression(base)), exponent)
        # CVXPY would add "the base is not negative", which for a whole power is a new constraint.
        low = compute_bounds_on_expr(base)[0]
        if exponent.is_integer() and (low is None or low < 0):
            raise NotRecognised
        return cp.power(self.expression(base), exponent)

    def _terms(self, expression: Any) -> Any:
        from pyomo.repn import generate_standard_repn

        return generate_standard_repn(expression, quadratic=True)

    def _coefficients(self, terms: Any) -> tuple[np.ndarray, np.ndarray]:
        return coefficients(terms, self.place)


def coefficients(terms: Any, place: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the symmetric Q and the q of Pyomo's terms ``zᵀQ z + q·z``."""
    Q, q = np.zeros((len(place), len(place))), np.zeros(len(place))
    for v, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
        q[place[id(v)]] += weight
    for (v, w), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        Q[place[id(v)], place[id(w)]] += weight
    return (Q + Q.T) / 2, q
