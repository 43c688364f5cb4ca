"""Any solver that Pyomo can reach."""

from __future__ import annotations

import logging
import math
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from feasopt_solvers.backend import LIMITS, Backend, Solution, Status
from feasopt_solvers.errors import SolverError
from feasopt_solvers.forms.pyomo import model_of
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
    "xpress": _QP,
    "ipopt": _NLP | {Capability.DUALS},
    "glpk": {Capability.LINEAR, Capability.DUALS},
    "cbc": {Capability.LINEAR, Capability.DUALS},
}
SCIP_TOLERANCES = {"numerics/feastol": 1e-8, "limits/gap": 1e-8, "limits/absgap": 1e-8}
_TOLERANCES: dict[str, dict[str, Any]] = {
    "highs": {
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "qp_regularization_value": 1e-9,
        "qp_iteration_limit": 10_000,
    },
    "gurobi": {"FeasibilityTol": 1e-9, "BarConvTol": 1e-10, "BarQCPConvTol": 1e-9},
    "scip": SCIP_TOLERANCES,
    "ipopt": {"tol": 1e-10},
}
# Each solver's own names for the iteration limit. GLPK's program has none, and CBC ignores its own.
_ITERATIONS = {
    "highs": ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"),
    "scip": ("limits/totalnodes",),
    "gurobi": ("IterationLimit", "BarIterLimit"),
    "ipopt": ("max_iter",),
}
# Pyomo's old interface passes a time limit to these. To others it would only kill the program.
_OLD_CLOCKS = ("glpk", "cbc", "cplex", "baron")
# Pyomo can report these ends of a GLPK run as "other", or even as "unbounded".
_GLPK_LOG = {"HAS NO PRIMAL FEASIBLE": "infeasible", "TIME LIMIT EXCEEDED": "maxTimeLimit"}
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
        known = {
            "time_limit": self._current or self._family in _OLD_CLOCKS,
            "max_iterations": self._family in _ITERATIONS,
        }
        self._limits = frozenset(limit for limit in LIMITS if known[limit])
        with _quietly():
            if self._current:
                found = SolverFactory(self._interface).available()
            else:
                found = pyo.SolverFactory(solver).available(exception_flag=False)
        if not found:
            raise SolverError(f"Pyomo cannot find the solver {solver!r}.")

    def build(self, program: Program) -> Callable[[], Solution]:
        with _LOCK:
            model = model_of(program)
        options = dict(_TOLERANCES.get(self._family, {}))
        if self._family == "scip" and not program.binary:
            # It does not always see that a program is convex, and would branch on for hours.
            options["limits/stallnodes"] = 30
        if self.max_iterations is not None:
            options |= dict.fromkeys(_ITERATIONS[self._family], self.max_iterations)
        solve = self._solve if self._current else self._solve_the_old_way

        def run() -> Solution:
            with _quietly():
                try:
                    return solve(model, options | self._native_options)
                except subprocess.TimeoutExpired:
                    return Solution(Status.LIMIT, "stopped by Pyomo, after its time limit")

        return run

    def _solve(self, model: Any, options: dict[str, Any]) -> Solution:
        from pyomo.contrib.solver.common.factory import SolverFactory

        results = SolverFactory(self._interface).solve(
            model,
            time_limit=self.time_limit,
            solver_options=options,
            tee=self._verbose,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        native = results.termination_condition.name
        if native == "emptyModel":  # No variable matters, so Pyomo did not call the solver.
            return Solution(Status.OPTIMAL, native, _point(model), np.zeros(len(model.rows)))
        status = _STATUSES.get(native, Status.FAILED)
        if results.solution_status.name not in ("optimal", "feasible"):
            # Ipopt gives its last iterate at a limit, with no word on how good that is.
            unjudged = status is Status.LIMIT and results.solution_status.name == "unknown"
            if not unjudged:
                return Solution(status, native, bound=results.objective_bound)
        elif self._family == "ipopt" and status is Status.FAILED:
            status = Status.INACCURATE  # Pyomo calls its "acceptable level" an error
        results.solution_loader.load_vars()
        duals = None
        if Capability.DUALS in self.capabilities and status is Status.OPTIMAL:
            duals = _duals(model, results.solution_loader.get_duals() if len(model.rows) else {})
        bound, count = results.objective_bound, _iterations(results)
        return Solution(status, native, _point(model), duals, bound, iterations=count)

    def _solve_the_old_way(self, model: Any, options: dict[str, Any]) -> Solution:
        import pyomo.environ as pyo

        seconds = self.time_limit
        if seconds is not None and self._family == "glpk":
            seconds = math.ceil(seconds)  # It refuses a fraction.
        if has_duals := Capability.DUALS in self.capabilities:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver = pyo.SolverFactory(self._interface)
        results = solver.solve(
            model, options=options, load_solutions=False, timelimit=seconds, tee=self._verbose
        )
        native = str(results.solver.termination_condition)
        if self._family == "glpk":
            log = getattr(solver, "_log", "")
            native = next((word for line, word in _GLPK_LOG.items() if line in log), native)
        status = _STATUSES.get(native, Status.FAILED)
        if status not in (Status.OPTIMAL, Status.LIMIT) or not len(results.solution):
            return Solution(status, native)
        model.solutions.load_from(results)
        duals = _duals(model, model.dual) if has_duals else None
        return Solution(status, native, _point(model), duals)


def _iterations(results: Any) -> int | None:
    """Add up the counts that the interface gives, under whatever names."""
    counts = [
        value
        for key, value in results.extra_info.value().items()
        if ("iter" in key.lower() or "nodes" in key.lower()) and isinstance(value, int | float)
    ]
    return int(sum(max(count, 0) for count in counts)) if counts else None


def _duals(model: Any, found: Any) -> Array:
    return np.abs([found.get(row, 0.0) for row in model.rows.values()])


def _point(model: Any) -> Array:
    return np.array([variable.value for variable in model.x.values()], dtype=float)
