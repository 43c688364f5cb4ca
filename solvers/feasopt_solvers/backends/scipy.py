"""SciPy: ``linprog`` for linear programs and SLSQP for the rest."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.program import Array, Capability, Program

_LINPROG = {0: Status.OPTIMAL, 1: Status.LIMIT, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}
# Mode 8, a failed line search, is how SLSQP usually ends at the limit of rounding.
_SLSQP = {0: Status.OPTIMAL, 8: Status.INACCURATE, 9: Status.LIMIT}
# A point that breaks a constraint by more than this, beside the limits' size, is no answer.
_FEASIBLE = 1e-6


class Scipy(Backend):
    """SciPy's solvers. SLSQP is local, and can prove only linear constraints infeasible."""

    name = "scipy"
    capabilities = frozenset(map(Capability, ["linear", "quadratic", "cone", "callable", "duals"]))

    def build(self, program: Program) -> Callable[[], Solution]:
        p = program
        if (p.lower == p.upper).all():
            return partial(_only_point, p)
        curved = p.P is not None or p.objective or p.cones or p.nonlinear
        return self._slsqp(p) if curved else self._linprog(p)

    def _linprog(self, p: Program) -> Callable[[], Solution]:
        from scipy.optimize import linprog

        options = {
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
            "time_limit": self.time_limit,
            "maxiter": self.max_iterations,
            "disp": self._verbose,
        } | self._native_options
        c, bounds = -p.c if p.maximize else p.c, np.column_stack([p.lower, p.upper])

        def run() -> Solution:
            with warnings.catch_warnings(action="ignore"):
                answer = linprog(c, p.A, p.b, p.A_eq, p.b_eq, bounds, options=options)
            duals = None if answer.x is None else -answer.ineqlin.marginals
            status = _LINPROG.get(answer.status, Status.FAILED)
            return Solution(status, answer.message, answer.x, duals, iterations=answer.nit)

        return run

    def _slsqp(self, p: Program) -> Callable[[], Solution]:
        from scipy.optimize import Bounds, minimize

        sense = -1.0 if p.maximize else 1.0

        def objective(x: Array) -> tuple[float, Array]:
            gradient = p.c if p.P is None else p.c + p.P @ x
            if p.objective is not None:
                gradient = gradient + p.objective.gradient(x)
            return sense * p.value(x), sense * gradient

        def slack(x: Array) -> Array:
            cones = [k.d @ x + k.e - np.linalg.norm(k.F @ x + k.f) for k in p.cones]
            return np.concatenate([p.b - p.A @ x, cones, [-h.value(x) for h in p.nonlinear]])

        def slack_jacobian(x: Array) -> Array:
            rows = [-p.A]
            for k in p.cones:
                y = k.F @ x + k.f
                rows.append(k.d - y @ k.F / (np.linalg.norm(y) or 1.0))
            return np.vstack(rows + [-h.gradient(x) for h in p.nonlinear])

        constraints: list[Any] = [
            {"type": "eq", "fun": lambda x: p.A_eq @ x - p.b_eq, "jac": lambda x: p.A_eq},
            {"type": "ineq", "fun": slack, "jac": slack_jacobian},
        ]
        size = np.abs(np.concatenate([p.b, p.b_eq])).max(initial=1.0)
        start = np.zeros(len(p.c)) if p.start is None else p.start
        options = {"ftol": 1e-13, "maxiter": self.max_iterations or 300, "disp": self._verbose}
        options |= self._native_options

        def run() -> Solution:
            deadline, count = time.perf_counter() + (self.time_limit or np.inf), 0

            def watch_clock(x: Array) -> None:
                nonlocal count
                count += 1
                if time.perf_counter() > deadline:
                    raise _OutOfTime(x)

            try:
                with warnings.catch_warnings(action="ignore"):
                    answer = minimize(
                        objective,
                        np.clip(start, p.lower, p.upper),
                        jac=True,
                        method="SLSQP",
                        bounds=Bounds(p.lower, p.upper),
                        constraints=constraints,
                        callback=watch_clock,
                        options=options,
                    )
            except _OutOfTime as stopped:
                return Solution(
                    Status.LIMIT, "Time limit reached", stopped.args[0], iterations=count
                )
            status = _SLSQP.get(answer.status, Status.FAILED)
            if status is not Status.LIMIT and not p.violation(answer.x) <= _FEASIBLE * size:
                rows = Scipy()._linprog(p._with(c=0.0))()
                if rows.status is Status.INFEASIBLE:
                    return Solution(rows.status, rows.native_status)
                status = Status.FAILED
            duals = answer.multipliers[len(p.b_eq) :][: len(p.b)]
            return Solution(status, answer.message, answer.x, duals, iterations=answer.nit)

        return run


class _OutOfTime(Exception):
    """Stops SLSQP, and carries its last point."""


def _only_point(p: Program) -> Solution:
    """With every variable fixed, SciPy would skip the solver and say nothing of the constraints."""
    status = Status.OPTIMAL if p.violation(p.lower) <= _FEASIBLE else Status.INFEASIBLE
    return Solution(
        status, "every variable is fixed", p.lower.copy(), np.zeros(len(p.b)), iterations=0
    )
