"""SCS, called directly."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.conic import conic_form, sparse
from feasopt_solvers.interrupts import interruptible
from feasopt_solvers.program import CONIC, Capability, Program

# The defaults give about 1e-4, which stalls cutting planes; this costs little more.
TOLERANCES = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000}
_STATUSES = {1: Status.OPTIMAL, -1: Status.UNBOUNDED, -2: Status.INFEASIBLE}


def interrupted(answer: Any) -> bool:
    return bool(answer["info"]["status_val"] == -5)


class Scs(Backend):
    """The first-order conic solver SCS."""

    name = "scs"
    capabilities = CONIC | {Capability.LINEAR, Capability.QUADRATIC, Capability.DUALS}

    def build(self, program: Program) -> Callable[[], Solution]:
        import scs

        form, equalities = conic_form(program, "lower"), len(program.b_eq)
        data = {
            "c": form.c,
            "A": sparse(np.concatenate([program.A_eq, form.G])),
            "b": np.concatenate([program.b_eq, form.h]),
        }
        if form.P is not None:
            data["P"] = sparse(np.triu(form.P))
        cones = {"z": equalities, "l": form.linear, "q": form.cones}
        cones["s"] = [cone.order for cone in form.conics if cone.kind == "semidefinite"]
        cones["ep"] = sum(cone.kind == "exponential" for cone in form.conics)
        cones["p"] = [cone.power for cone in form.conics if cone.kind == "power"]
        settings: dict[str, Any] = {"verbose": self._verbose, **TOLERANCES}
        if self.time_limit is not None:
            settings["time_limit_secs"] = float(self.time_limit)
        if self.max_iterations is not None:
            settings["max_iters"] = int(self.max_iterations)

        def run() -> Solution:
            solve = partial(scs.solve, data, cones, **(settings | self._native_options))
            answer = interruptible(solve, interrupted, self._is_brief(program))
            native = answer["info"]["status"]
            otherwise = Status.LIMIT if "reached" in native else Status.FAILED
            status = _STATUSES.get(answer["info"]["status_val"], otherwise)
            duals = answer["y"][equalities:][: len(program.b)]
            return Solution(status, native, answer["x"], duals, iterations=answer["info"]["iter"])

        return run
