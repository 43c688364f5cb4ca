"""Any solver that CVXPY can reach. Programs of one shape are compiled once."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.backends import clarabel, ecos, scs
from feasopt_solvers.conic import conic_form, factor
from feasopt_solvers.errors import SolverError
from feasopt_solvers.interrupts import interruptible
from feasopt_solvers.program import Capability, Program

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
}
# Each solver's own names for the time limit and the iteration limit.
_LIMITS = {
    "ECOS": (None, "max_iters"),
    "SCS": ("time_limit_secs", "max_iters"),
    "CLARABEL": ("time_limit", "max_iter"),
    "OSQP": ("time_limit", "max_iter"),
    "HIGHS": ("time_limit", "simplex_iteration_limit"),
    "GUROBI": ("TimeLimit", "IterationLimit"),
    "SCIP": ("limits/time", "lp/iterlim"),
}
_CONES = {
    "PSD": Capability.SEMIDEFINITE,
    "SvecPSD": Capability.SEMIDEFINITE,
    "ExpCone": Capability.EXPONENTIAL,
    "PowCone3D": Capability.POWER,
}
_TAKE_CTRL_C = {"SCS": scs.interrupted, "ECOS": ecos.interrupted}
# A compiled problem is shared, and holds its parameters' values while it solves.
_LOCK = threading.RLock()


class Cvxpy(Backend):
    """A solver behind CVXPY, such as ``Cvxpy("clarabel")``."""

    def __init__(self, solver: str = "clarabel", **settings: Any) -> None:
        super().__init__(**settings)
        import cvxpy as cp
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

        self.name, self._solver = f"cvxpy:{solver.lower()}", solver.upper()
        conic = SOLVER_MAP_CONIC.get(self._solver)
        has_cones = conic is not None and cp.SOC in conic.SUPPORTED_CONSTRAINTS
        able = {Capability.LINEAR}
        if has_cones:
            able |= {Capability.CONE, Capability.CVXPY}
        taken = {kind.__name__ for kind in (conic.SUPPORTED_CONSTRAINTS if conic else ())}
        able |= {capability for name, capability in _CONES.items() if name in taken}
        if has_cones or conic is None or self._solver == "HIGHS":
            able.add(Capability.QUADRATIC)
        if self._solver != "SCIP":
            able.add(Capability.DUALS)
        self.capabilities = frozenset(able)

    def build(self, program: Program) -> Callable[[], Solution]:
        import cvxpy as cp

        form, n = conic_form(program), len(program.c)
        # cp.quad_form silently drops small pivots, so the objective is given as a factor.
        root = None if form.P is None else factor(form.P).tobytes()
        conics = tuple((cone.kind, len(cone.f), cone.power) for cone in form.conics)
        shape = (n, form.linear, tuple(form.cones), conics, len(program.b_eq), root)
        problem, x, data = _template(self._solver, *shape)
        if program.objective or program.nonlinear:
            goal = problem.objective.expr
            if program.objective:
                goal += (-1 if program.maximize else 1) * program.objective.native["cvxpy"](x)
            curved = [h.native["cvxpy"](x) <= 0 for h in program.nonlinear]
            problem = cp.Problem(cp.Minimize(goal), problem.constraints + curved)
        values = np.zeros(data.shape)
        values[:, :n] = np.vstack([form.c, form.G, program.A_eq])
        values[1:, n] = np.concatenate([form.h, program.b_eq])

        def run() -> Solution:
            with _LOCK, warnings.catch_warnings(action="ignore"):
                data.save_value(values)
                status, native = self._run(
                    problem, self._settings(problem), self._is_brief(program)
                )
                if status is Status.FAILED or x.value is None:
                    return Solution(status, native)
                duals = problem.constraints[0].dual_value if len(program.b) else np.zeros(0)
                if duals is not None:
                    duals = np.atleast_1d(duals)[: len(program.b)]
                return Solution(
                    status, native, x.value.copy(), duals, iterations=problem.solver_stats.num_iters
                )

        return run

    def _settings(self, problem: Any) -> dict[str, Any]:
        settings = dict(_TOLERANCES.get(self._solver, {}))
        if self._solver == "SCIPY":
            limits = {"time_limit": self.time_limit, "maxiter": self.max_iterations}
            return {"scipy_options": {"method": "highs", **limits, **self.options}}
        if (self.time_limit or self.max_iterations) and self._solver not in _LIMITS:
            raise SolverError(
                f"feasopt does not know what {self.name!r} calls its limits. "
                "Pass the solver's own setting in options={...}."
            )
        clock, counter = _LIMITS.get(self._solver, (None, ""))
        if self.max_iterations is not None:
            settings[counter] = self.max_iterations
        if self.time_limit is not None and clock is not None:
            settings[clock] = self.time_limit
        elif self.time_limit is not None:
            fit = ecos.iterations_within(self.time_limit, lambda: self._run(problem, {counter: 1}))
            settings[counter] = min(fit, settings.get(counter, fit))
        return settings | self.options

    def _run(
        self, problem: Any, settings: dict[str, Any], brief: bool = True
    ) -> tuple[Status, str]:
        import cvxpy as cp

        try:
            data, chain, inverse = problem.get_problem_data(self._solver, solver_opts=settings)
            # No warm start: an answer must not depend on what was solved before it.
            solve = partial(chain.solve_via_data, problem, data, False, False)
            if self._solver in _TAKE_CTRL_C:
                raw = interruptible(
                    lambda: solve(dict(settings)), _TAKE_CTRL_C[self._solver], brief
                )
            else:
                raw = solve(dict(settings))
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError as error:
            return Status.FAILED, str(error)
        status = _STATUSES.get(problem.status, Status.FAILED)
        if (
            self._solver == "SCS"
            and "reached" in problem.solver_stats.extra_stats["info"]["status"]
        ):
            status = Status.LIMIT  # CVXPY words SCS's limits as inaccurate answers
        return status, problem.status


@lru_cache(maxsize=64)
def _template(
    solver: str,
    n: int,
    linear: int,
    cones: tuple[int, ...],
    conics: tuple[tuple[str, int, float], ...],
    equalities: int,
    root: bytes | None,
) -> tuple[Any, Any, Any]:
    """Make the problem of one shape for one solver, with all its numbers in one parameter."""
    import cvxpy as cp

    x = cp.Variable(n)
    data = cp.Parameter(
        (1 + linear + sum(cones) + sum(size for _, size, _ in conics) + equalities, n + 1)
    )
    goal = data[0, :n] @ x
    if root is not None:
        goal += cp.sum_squares(np.frombuffer(root).reshape(n, n) @ x) / 2

    def slack(first: int, count: int) -> Any:
        return data[first : first + count, n] - data[first : first + count, :n] @ x

    constraints, row = [slack(1, linear) >= 0] if linear else [], 1 + linear
    for size in cones:
        constraints.append(cp.SOC(slack(row, 1), slack(row + 1, size - 1)))
        row += size
    for kind, size, power in conics:
        z, order = slack(row, size), int(size**0.5)
        if kind == "semidefinite":
            constraints.append(cp.reshape(z, (order, order), order="C") >> 0)
        else:
            entries = z[0], z[1], z[2]
            constraints.append(
                cp.PowCone3D(*entries, power) if kind == "power" else cp.ExpCone(*entries)
            )
        row += size
    if equalities:
        constraints.append(slack(row, equalities) == 0)
    return cp.Problem(cp.Minimize(goal), constraints), x, data
