"""What every back end takes and gives."""

from __future__ import annotations

import copy
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from feasopt_solvers.errors import FeasoptError, InputError, SolverError, Unsupported
from feasopt_solvers.program import Array, Capability, Program

# A limit this large is none, and would overflow some solvers' settings.
_NO_LIMIT = 2**31 - 1
LIMITS = frozenset({"time_limit", "max_iterations"})
# CVXPY's word and Pyomo's for showing the solver's log. Each built-in back end takes either.
_TALKING = ("verbose", "tee")


class Status(StrEnum):
    """Why a solver stopped. How good its answer is must be judged from the answer.

    It is ``OPTIMAL``, ``INACCURATE``, ``INFEASIBLE``, ``UNBOUNDED``, ``LIMIT`` or ``FAILED``.
    """

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer to one program.

    Attributes
    ----------
    status, native_status
        Why it stopped, in the common terms and in its own.
    x
        The last point, or None. It need not be feasible.
    duals
        Non-negative multipliers of the rows ``A x ≤ b``, or None.
    bound
        A global solver's bound on the optimal value, or None.
    value
        The objective recomputed at ``x``; NaN without one.
    build_time, solve_time
        Seconds spent translating the program, and in the solver's own call.
    iterations
        The solver's own count, or None if it gives none.
    """

    status: Status
    native_status: str
    x: Array | None = None
    duals: Array | None = None
    bound: float | None = None
    value: float = float("nan")
    build_time: float = 0.0
    solve_time: float = 0.0
    iterations: int | None = None


class Backend(ABC):
    """Translates any ``Program`` for one solver. Subclasses write ``build``.

    Parameters
    ----------
    time_limit, max_iterations
        Portable limits on one solve, in seconds and in the solver's own iterations.
    options
        Passed to the solver as they are, over our defaults. ``verbose`` or ``tee`` shows its log.
    """

    name: str = "backend"
    capabilities: frozenset[Capability] = frozenset({Capability.LINEAR})
    # Whether the oracles may improve on this solver's answers: see ``feasopt.solvers.get``.
    polish: bool | None = None
    # The portable limits that can be passed to this solver.
    _limits: frozenset[str] = LIMITS
    # Lists the back ends that can take a program. The registry, which knows them, sets this.
    _able_to_solve: ClassVar[Callable[[Program], list[str]]]

    def __init__(
        self,
        *,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        for label, limit in (("time_limit", time_limit), ("max_iterations", max_iterations)):
            if limit is not None and not (isinstance(limit, Real) and float(limit) > 0):
                raise InputError(f"{label} must be positive, or None for no limit; got {limit}.")
        self.time_limit = float(time_limit) if time_limit and time_limit < _NO_LIMIT else None
        self.max_iterations = (
            math.ceil(max_iterations) if max_iterations and max_iterations < _NO_LIMIT else None
        )
        self.options = dict(options or {})

    @abstractmethod
    def build(self, program: Program) -> Callable[[], Solution]:
        """Translate the program, and return a function that runs the solver on it."""

    def solve(self, program: Program) -> Solution:
        """Solve a program. An infeasible or unfinished solve is a status, not an exception."""
        self._refuse_limits_it_lacks()
        self._refuse_what_it_lacks(program)
        if not program._is_read_by(self.capabilities):
            return self._solve_in_cones(program)
        if not np.isfinite(program.b).all():
            return self._solve_without_infinities(program)
        return self._timed(program)

    @property
    def _verbose(self) -> bool:
        return any(self.options.get(word) for word in _TALKING)

    @property
    def _native_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if key not in _TALKING}

    @property
    def _polished(self) -> bool:
        """Unless ``polish`` says, a solver that was limited or tuned is wanted for its own sake."""
        if self.polish is not None:
            return self.polish
        return not (self.time_limit or self.max_iterations or self._native_options)

    def _with(self, **settings: Any) -> Backend:
        """Return a copy with some of the limits or the options replaced."""
        twin = copy.copy(self)
        Backend.__init__(
            twin, **{key: getattr(self, key) for key in (*LIMITS, "options")} | settings
        )
        return twin

    def _refuse_limits_it_lacks(self) -> None:
        for limit in sorted(LIMITS - self._limits):
            if getattr(self, limit) is not None:
                instead = "".join(f"use {other}, " for other in self._limits)
                raise Unsupported(
                    f"{limit} cannot be passed to solver {self.name!r}. Leave it out, {instead}"
                    "or give a setting of the solver's own in options={...}."
                )

    def _refuse_what_it_lacks(self, program: Program) -> None:
        if missing := program.lacks(self.capabilities):
            able = ", ".join(map(repr, Backend._able_to_solve(program))) or "none that is installed"
            raise Unsupported(
                f"Solver {self.name!r} cannot take {' or '.join(missing)}, which "
                f"{program.name!r} has. Solvers that can: {able}."
            )

    def _solve_in_cones(self, program: Program) -> Solution:
        assert program._in_cones is not None
        solution = self.solve(program._in_cones)
        if solution.x is None:
            return solution
        x = solution.x[: len(program.c)]
        duals = None if solution.duals is None else solution.duals[: len(program.b)]
        return replace(solution, x=x, duals=duals, value=program.value(x))

    def _solve_without_infinities(self, program: Program) -> Solution:
        if np.isnan(program.b).any():
            raise InputError(f"A limit in b of {program.name!r} is NaN. Give a number, or +inf.")
        if (program.b == -np.inf).any():
            return Solution(Status.INFEASIBLE, "a limit is -inf")
        finite = np.isfinite(program.b)
        solution = self._timed(program._with(A=program.A[finite], b=program.b[finite]))
        if solution.duals is None:
            return solution
        duals = np.zeros(len(finite))
        duals[finite] = solution.duals
        return replace(solution, duals=duals)

    def _timed(self, program: Program) -> Solution:
        try:
            started = time.perf_counter()
            run = self.build(program)
            built = time.perf_counter()
            solution = run()
            finished = time.perf_counter()
        except FeasoptError:
            raise
        except Exception as error:
            raise SolverError(
                f"Solver {self.name!r} stopped on {program.name!r} with {error!r}. "
                "Check its options, or choose another solver."
            ) from error
        x = solution.x
        no_answer = solution.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        if x is None or no_answer or not np.isfinite(x).all():
            x = None
        return replace(
            solution,
            x=x,
            duals=None if x is None else solution.duals,
            value=float("nan") if x is None else program.value(x),
            build_time=built - started,
            solve_time=finished - built,
        )

    def _is_brief(self, program: Program) -> bool:
        """Tell whether a solve is sure to be over in a moment."""
        small = len(program.c) * (len(program.b) + len(program.b_eq) + 1) < 100_000
        return small and not (self.options or self.max_iterations)

    def __repr__(self) -> str:
        return f"<back end {self.name!r}>"
