"""Any solver that CVXPY can reach. Programs of one shape are compiled once."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.backends import clarabel, ecos, pyomo, scs
from feasopt_solvers.errors import Unsupported
from feasopt_solvers.forms.cvxpy import Layout, tabulated, written
from feasopt_solvers.interrupts import interruptible
from feasopt_solvers.program import CONIC, Capability, Program

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "optimal_inaccurate": Status.INACCURATE,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "unbounded_inaccurate": Status.UNBOUNDED,
    "user_limit": Status.LIMIT,
}
_TOLERANCES: dict[str, dict[str, Any]] = {
    "ECOS": ecos.TOLERANCES,
    "SCS": scs.TOLERANCES,
    "CLARABEL": clarabel.TOLERANCES,
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100_000, "polishing": False},
    # Its usual factoring fails if some direction is in no constraint.
    "CVXOPT": {"kktsolver": "robust"},
    # On many nearly parallel cuts it can cycle without end.
    "GLPK": {"it_lim": 50_000},
    # It may branch for hours on a convex program. CVXPY keeps the answer at this kind of limit.
    "SCIP": pyomo.SCIP_TOLERANCES | {"limits/nodes": 100},
}
# Each solver's own names for the time limit and the iteration limit. ECOS's clock is ours.
_LIMITS = {
    "ECOS": (None, "max_iters"),
    "SCS": ("time_limit_secs", "max_iters"),
    "CLARABEL": ("time_limit", "max_iter"),
    "OSQP": ("time_limit", "max_iter"),
    "HIGHS": ("time_limit", "simplex_iteration_limit"),
    "GUROBI": ("TimeLimit", "IterationLimit"),
    "SCIP": ("limits/time", "limits/totalnodes"),
    "SCIPY": ("time_limit", "maxiter"),
    "CVXOPT": (None, "maxiters"),
    "PIQP": (None, "max_iter"),
    "GLPK": ("tm_lim", "it_lim"),
}
# These take their own settings as one dict, under this key.
_NESTED = {"SCIPY": "scipy_options", "GLPK": "glpk"}
_CONES = {
    "PSD": Capability.SEMIDEFINITE,
    "SvecPSD": Capability.SEMIDEFINITE,
    "ExpCone": Capability.EXPONENTIAL,
    "PowCone3D": Capability.POWER,
}
_TAKE_CTRL_C = {"SCS": scs.interrupted, "ECOS": ecos.interrupted}
_MOST_MILLISECONDS = 2**31 - 1  # GLPK counts them in an int
# A compiled problem is shared, and holds its parameters' values while it solves.
_LOCK = threading.RLock()


class Cvxpy(Backend):
    """A solver behind CVXPY, such as ``Cvxpy("clarabel")``."""

    def __init__(self, solver: str = "clarabel", **settings: Any) -> None:
        super().__init__(**settings)
        import cvxpy as cp
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

        self.name, self._solver = f"cvxpy:{solver.lower()}", solver.upper()
        conic = SOLVER_MAP_CONIC.get(self._solver)
        has_cones = conic is not None and cp.SOC in conic.SUPPORTED_CONSTRAINTS
        able = {Capability.LINEAR}
        if has_cones:
            able.add(Capability.CONE)
        taken = {kind.__name__ for kind in (conic.SUPPORTED_CONSTRAINTS if conic else ())}
        able |= {capability for name, capability in _CONES.items() if name in taken}
        if able >= CONIC:
            able.add(Capability.CVXPY)
        if has_cones or self._solver in SOLVER_MAP_QP:
            able.add(Capability.QUADRATIC)
        if self._solver != "SCIP":
            able.add(Capability.DUALS)
        self.capabilities = frozenset(able)
        clock, counter = _LIMITS.get(self._solver, (None, None))
        known = {"time_limit": clock or self._solver == "ECOS", "max_iterations": counter}
        self._limits = frozenset(limit for limit, name in known.items() if name)

    def build(self, program: Program) -> Callable[[], Solution]:
        if (conic := program._in_cones if program._functions else program) is None:
            raise Unsupported(f"{program.name!r} is not convex by CVXPY's rules. Try 'scipy'.")
        layout, values, root = tabulated(conic)
        packed = None if root is None else root.tobytes()
        problem, x, table = _template(self._solver, layout, values.shape, packed)

        def run() -> Solution:
            with _LOCK, warnings.catch_warnings(action="ignore"):
                table.save_value(values)
                status, native = self._run(
                    problem, self._settings(problem), self._is_brief(program)
                )
                if status is Status.FAILED or x.value is None:
                    return Solution(status, native)
                duals = problem.constraints[0].dual_value if len(program.b) else np.zeros(0)
                if duals is not None:
                    duals = np.atleast_1d(duals)[: len(program.b)]
                point, count = x.value[: len(program.c)].copy(), problem.solver_stats.num_iters
                return Solution(status, native, point, duals, iterations=count)

        return run

    def _settings(self, problem: Any) -> dict[str, Any]:
        settings = dict(_TOLERANCES.get(self._solver, {}))
        clock, counter = _LIMITS.get(self._solver, (None, ""))
        if self.max_iterations is not None:
            settings[counter] = self.max_iterations
        if self.time_limit is not None and clock is not None:
            in_milliseconds = math.ceil(min(1000 * self.time_limit, _MOST_MILLISECONDS))
            settings[clock] = in_milliseconds if self._solver == "GLPK" else self.time_limit
        elif self.time_limit is not None:
            fit = ecos.iterations_within(self.time_limit, lambda: self._run(problem, {counter: 1}))
            settings[counter] = min(fit, settings.get(counter, fit))
        options = self._native_options
        if (key := _NESTED.get(self._solver)) is None:
            return settings | options
        if self._solver == "SCIPY":
            settings |= {"method": "highs", "disp": self._verbose}
        return {key: settings | options.pop(key, {}) | options}

    def _run(
        self, problem: Any, settings: dict[str, Any], brief: bool = True
    ) -> tuple[Status, str]:
        import cvxpy as cp

        try:
            data, chain, inverse = problem.get_problem_data(self._solver, solver_opts=settings)
            # No warm start: an answer must not depend on what was solved before it.
            solve = partial(chain.solve_via_data, problem, data, False, self._verbose)
            if self._solver in _TAKE_CTRL_C:
                raw = interruptible(
                    lambda: solve(dict(settings)), _TAKE_CTRL_C[self._solver], brief
                )
            else:
                raw = solve(dict(settings))
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError as error:
            # CVXPY words a stop at a limit as a failure, for SciPy, SCIP, CVXOPT and GLPK.
            limited = self.time_limit or self.max_iterations
            return Status.FAILED, "no answer within its limits" if limited else str(error)
        status = _STATUSES.get(problem.status, Status.FAILED)
        if (
            self._solver == "SCS"
            and "reached" in problem.solver_stats.extra_stats["info"]["status"]
        ):
            status = Status.LIMIT  # CVXPY words SCS's limits as inaccurate answers
        return status, problem.status


@lru_cache(maxsize=64)
def _template(
    solver: str, layout: Layout, shape: tuple[int, int], root: bytes | None
) -> tuple[Any, Any, Any]:
    """Make the problem of one layout for one solver, with all its numbers in one parameter."""
    import cvxpy as cp

    x, table = cp.Variable(shape[1] - 1), cp.Parameter(shape)
    factor = None if root is None else np.frombuffer(root).reshape(x.size, x.size)
    goal, constraints = written(layout, table, factor, x)
    return cp.Problem(cp.Minimize(goal), list(constraints.values())), x, table
