"""ECOS, called directly."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.conic import conic_form, factor, sparse
from feasopt_solvers.interrupts import interruptible
from feasopt_solvers.program import Capability, Program

TOLERANCES = {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10}
_STATUSES = {
    0: Status.OPTIMAL,
    10: Status.INACCURATE,
    1: Status.INFEASIBLE,
    11: Status.INFEASIBLE,
    2: Status.UNBOUNDED,
    12: Status.UNBOUNDED,
    -1: Status.LIMIT,
}


def interrupted(answer: Any) -> bool:
    return bool(answer["info"]["exitFlag"] == -4)


def iterations_within(seconds: float, one_iteration: Callable[[], object]) -> int:
    """ECOS has no clock, so a time limit becomes the iterations that a trial says will fit."""
    started = time.perf_counter()
    one_iteration()
    return int(np.clip(seconds / (time.perf_counter() - started) - 1, 1, 100))


class Ecos(Backend):
    """The interior-point solver ECOS. A quadratic objective is moved into a cone."""

    name = "ecos"
    capabilities = frozenset(
        {
            Capability.LINEAR,
            Capability.QUADRATIC,
            Capability.CONE,
            Capability.EXPONENTIAL,
            Capability.DUALS,
        }
    )

    def build(self, program: Program) -> Callable[[], Solution]:
        import ecos

        form, n = conic_form(program), len(program.c)
        c, G, h, cones, A = form.c, form.G, form.h, form.cones, program.A_eq
        # Its exponential cones come last, and have their second and third entries the other way.
        first = len(h) - 3 * len(form.conics)
        swapped = (first + 3 * np.arange(len(form.conics))[:, None] + [0, 2, 1]).astype(int).ravel()
        last_G, last_h, G, h = G[swapped], h[swapped], G[:first], h[:first]
        # It cannot take a matrix of zeros, so that gets the quadratic objective's cone too.
        if form.P is not None or not form.G.any():
            # ½‖F x‖² ≤ s is ‖(F x, s - ½)‖ ≤ s + ½.
            G = np.zeros((len(h) + n + 2, n + 1))
            G[: len(h), :n] = form.G[:first]
            G[len(h) : len(h) + 2, n] = -1.0
            G[-n:, :n] = 0.0 if form.P is None else -factor(form.P)
            h = np.concatenate([h, [0.5, -0.5], np.zeros(n)])
            c, cones = np.append(c, 1.0), [*cones, n + 2]
            A = np.column_stack([A, np.zeros(len(A))])
            last_G = np.column_stack([last_G, np.zeros(len(last_G))])
        dims = {"l": int(form.linear), "q": cones, "e": len(form.conics)}
        data = [c, sparse(np.concatenate([G, last_G])), np.concatenate([h, last_h]), dims]
        if len(A):
            data += [sparse(A), program.b_eq.copy()]

        def solve(**settings: Any) -> Any:
            call = partial(ecos.solve, *data, **settings)
            return interruptible(call, interrupted, self._is_brief(program))

        def run() -> Solution:
            limit = self.max_iterations or 100
            with warnings.catch_warnings(action="ignore"):
                if self.time_limit is not None:
                    fit = iterations_within(
                        self.time_limit, lambda: solve(verbose=False, max_iters=1)
                    )
                    limit = min(limit, fit)
                settings = {"verbose": self._verbose, "max_iters": int(limit), **TOLERANCES}
                answer = solve(**(settings | self._native_options))
            info = answer["info"]
            status = _STATUSES.get(info["exitFlag"], Status.FAILED)
            duals = answer["z"][: len(program.b)]
            return Solution(
                status, info["infostring"], answer["x"][:n], duals, iterations=info["iter"]
            )

        return run
