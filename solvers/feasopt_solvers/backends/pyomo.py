"""Any solver that Pyomo can reach."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.errors import SolverError
from feasopt_solvers.program import Array, Capability, Program

_STATUSES = {
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "optimal": Status.OPTIMAL,
    "locallyOptimal": Status.OPTIMAL,
    "provenInfeasible": Status.INFEASIBLE,
    "locallyInfeasible": Status.INFEASIBLE,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "maxTimeLimit": Status.LIMIT,
    "iterationLimit": Status.LIMIT,
    "maxIterations": Status.LIMIT,
}
_QP = {Capability.LINEAR, Capability.QUADRATIC}
_NLP = _QP | {Capability.CONE, Capability.PYOMO}
# A solver that is not listed is taken for a local nonlinear one, like Ipopt.
_CAPABILITIES = {
    "highs": _QP | {Capability.DUALS},
    "scip": _NLP | {Capability.BINARY},
    "gurobi": _QP | {Capability.CONE, Capability.BINARY},
    "cplex": _QP | {Capability.CONE},
    "mosek": _QP,
    "glpk": {Capability.LINEAR},
    "cbc": {Capability.LINEAR},
}
_TOLERANCES: dict[str, dict[str, Any]] = {
    "highs": {
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "qp_regularization_value": 1e-9,
        "qp_iteration_limit": 10_000,
    },
    "gurobi": {"FeasibilityTol": 1e-9, "BarConvTol": 1e-10, "BarQCPConvTol": 1e-9},
    "scip": {"numerics/feastol": 1e-8, "limits/gap": 1e-8, "limits/absgap": 1e-8},
    "ipopt": {"tol": 1e-10},
}
_ITERATIONS = {
    "highs": ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"),
    "scip": ("limits/totalnodes",),
    "gurobi": ("IterationLimit", "BarIterLimit"),
}
# The interfaces that need no executable and take quadratic models, where these names would not.
_INTERFACES = {
    "scip": "scip_direct",
    "gurobi": "gurobi_persistent",
    "gurobi_direct": "gurobi_persistent",
    "appsi_highs": "highs",
}
# Pyomo captures output for the whole process, and hangs if two threads do so at once.
_LOCK = threading.RLock()


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    with _LOCK:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)


class Pyomo(Backend):
    """A solver behind Pyomo, such as ``Pyomo("highs")``."""

    def __init__(self, solver: str = "highs", **settings: Any) -> None:
        super().__init__(**settings)
        import pyomo.environ as pyo
        from pyomo.contrib.solver.common.factory import SolverFactory

        solver = solver.lower()
        self.name, self._family = f"pyomo:{solver}", solver.removeprefix("appsi_").split("_")[0]
        self.capabilities = frozenset(_CAPABILITIES.get(self._family, _NLP))
        self._interface = _INTERFACES.get(solver, solver)
        # Solvers that have not moved to Pyomo's current interface are reached by its old one.
        self._current = self._interface in SolverFactory
        with _quietly():
            if self._current:
                found = SolverFactory(self._interface).available()
            else:
                found = pyo.SolverFactory(solver).available(exception_flag=False)
        if not found:
            raise SolverError(f"Pyomo cannot find the solver {solver!r}.")

    def build(self, program: Program) -> Callable[[], Solution]:
        with _LOCK:
            model = _model(program)
        options = dict(_TOLERANCES.get(self._family, {}))
        if self._family == "scip" and not program.binary:
            # It does not always see that a program is convex, and would branch on for hours.
            options["limits/stallnodes"] = 30
        if self.max_iterations is not None:
            options |= dict.fromkeys(
                _ITERATIONS.get(self._family, ("max_iter",)), self.max_iterations
            )
        solve = self._solve if self._current else self._solve_the_old_way

        def run() -> Solution:
            with _quietly():
                return solve(program, model, options | self.options)

        return run

    def _solve(self, program: Program, model: Any, options: dict[str, Any]) -> Solution:
        from pyomo.contrib.solver.common.factory import SolverFactory

        results = SolverFactory(self._interface).solve(
            model,
            time_limit=self.time_limit,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        native = results.termination_condition.name
        status = _STATUSES.get(native, Status.FAILED)
        if results.solution_status.name not in ("optimal", "feasible"):
            return Solution(status, native, bound=results.objective_bound)
        results.solution_loader.load_vars()
        duals = None
        if Capability.DUALS in self.capabilities and status is Status.OPTIMAL:
            found = results.solution_loader.get_duals() if len(program.b) else {}
            duals = np.abs([found.get(row, 0.0) for row in model.rows.values()])
        bound, count = results.objective_bound, _iterations(results)
        return Solution(status, native, _point(model), duals, bound, iterations=count)

    def _solve_the_old_way(self, _: Program, model: Any, options: dict[str, Any]) -> Solution:
        import pyomo.environ as pyo

        limit = {} if self.time_limit is None else {"timelimit": self.time_limit}
        results = pyo.SolverFactory(self._interface).solve(
            model, options=options, load_solutions=False, **limit
        )
        native = str(results.solver.termination_condition)
        status = _STATUSES.get(native, Status.FAILED)
        if status not in (Status.OPTIMAL, Status.LIMIT) or not len(results.solution):
            return Solution(status, native)
        model.solutions.load_from(results)
        return Solution(status, native, _point(model))


def _iterations(results: Any) -> int | None:
    """Add up the counts that the interface gives, under whatever names."""
    counts = [
        value
        for key, value in results.extra_info.value().items()
        if ("iter" in key.lower() or "nodes" in key.lower()) and isinstance(value, int | float)
    ]
    return int(sum(max(count, 0) for count in counts)) if counts else None


def _point(model: Any) -> Array:
    return np.array([variable.value for variable in model.x.values()], dtype=float)


def _model(p: Program) -> Any:
    import pyomo.environ as pyo

    n = len(p.c)
    start = np.clip(np.zeros(n) if p.start is None else p.start, p.lower, p.upper)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(n),
        within=pyo.Binary if p.binary else pyo.Reals,
        bounds=lambda _, j: (float(p.lower[j]), float(p.upper[j])),
        initialize=lambda _, j: float(start[j]),
    )
    x = list(model.x.values())

    def dot(row: Array) -> Any:
        # The zero term keeps a row without coefficients a constraint, not a bool.
        terms = [a * v for a, v in zip(row.tolist(), x, strict=True) if a]
        return pyo.quicksum(terms or [0.0 * x[0]])

    goal = p.constant + dot(p.c)
    if p.P is not None:
        goal += pyo.quicksum(x[j] * dot(p.P[j] / 2) for j in range(n) if p.P[j].any())
    if p.objective is not None:
        goal += p.objective.native["pyomo"](x)
    model.goal = pyo.Objective(expr=goal, sense=pyo.maximize if p.maximize else pyo.minimize)

    model.rows = pyo.Constraint(range(len(p.b)), rule=lambda _, i: dot(p.A[i]) <= float(p.b[i]))
    model.rest = pyo.ConstraintList()
    for row, side in zip(p.A_eq, p.b_eq.tolist(), strict=True):
        model.rest.add(dot(row) == side)
    model.y = pyo.VarList()
    for cone in p.cones:
        # Solvers recognise a cone only as Σ y² ≤ y₀², in variables of its own.
        y = [model.y.add() for _ in range(len(cone.f) + 1)]
        y[0].setlb(0.0)
        for v, row, shift in zip(y, [cone.d, *cone.F], [cone.e, *cone.f], strict=True):
            v.set_value(float(row @ start + shift), skip_validation=True)
            model.rest.add(v == dot(row) + float(shift))
        model.rest.add(pyo.quicksum(v**2 for v in y[1:]) <= y[0] ** 2)
    for h in p.nonlinear:
        model.rest.add(h.native["pyomo"](x) <= 0)
    return model
