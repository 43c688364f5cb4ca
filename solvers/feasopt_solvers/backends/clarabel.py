"""Clarabel, called directly."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.conic import conic_form, sparse
from feasopt_solvers.program import CONIC, Array, Capability, Conic, Program

TOLERANCES = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.LIMIT,
    "MaxTime": Status.LIMIT,
}


class Clarabel(Backend):
    """The interior-point conic solver Clarabel."""

    name = "clarabel"
    capabilities = CONIC | {Capability.LINEAR, Capability.QUADRATIC, Capability.DUALS}

    def build(self, program: Program) -> Callable[[], Solution]:
        form, equalities = conic_form(program, "upper"), len(program.b_eq)
        G, h = (
            sparse(np.concatenate([program.A_eq, form.G])),
            np.concatenate([program.b_eq, form.h]),
        )
        P = sparse(np.zeros((len(form.c),) * 2) if form.P is None else np.triu(form.P))
        cones = cones_of(equalities, form.linear, form.cones, form.conics)
        limits = {"time_limit": self.time_limit, "max_iter": self.max_iterations}
        options = {key: value for key, value in limits.items() if value}
        options |= {"verbose": self._verbose} | self._native_options

        def run() -> Solution:
            status, answer = solve_standard(P, form.c, G, h, cones, options)
            x, duals = np.array(answer.x), np.array(answer.z)[equalities:][: len(program.b)]
            return Solution(status, str(answer.status), x, duals, iterations=answer.iterations)

        return run


def cones_of(zeros: int, linear: int, sizes: Sequence[int], conics: Sequence[Conic]) -> list[Any]:
    import clarabel

    makers = {
        "semidefinite": lambda cone: clarabel.PSDTriangleConeT(cone.order),
        "exponential": lambda cone: clarabel.ExponentialConeT(),
        "power": lambda cone: clarabel.PowerConeT(cone.power),
    }
    return [
        clarabel.ZeroConeT(zeros),
        clarabel.NonnegativeConeT(linear),
        *map(clarabel.SecondOrderConeT, sizes),
        *(makers[cone.kind](cone) for cone in conics),
    ]


def solve_standard(
    P: Any, c: Array, G: Any, h: Array, cones: list[Any], options: Mapping[str, Any]
) -> tuple[Status, Any]:
    """Minimise ``c·x + ½ xᵀP x`` with ``h - G x`` in the cones. The matrices are sparse."""
    import clarabel

    settings = clarabel.DefaultSettings()
    for key, value in {"verbose": False, **TOLERANCES, **options}.items():
        setattr(settings, key, value)
    answer = clarabel.DefaultSolver(P, c, G, h, cones, settings).solve()
    return _STATUSES.get(str(answer.status), Status.FAILED), answer
