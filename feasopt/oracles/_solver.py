"""The solver that a run or an oracle call was given, and a count of its work."""

from __future__ import annotations

from dataclasses import dataclass

from feasopt_solvers import registry
from feasopt_solvers.backend import Backend, Solution
from feasopt_solvers.errors import SolverError
from feasopt_solvers.program import Program


@dataclass(eq=False)
class Solver:
    """A back end. With ``auto``, closed forms come first and it takes what they leave."""

    backend: Backend
    auto: bool
    programs: int = 0
    build_time: float = 0.0
    solve_time: float = 0.0

    @property
    def name(self) -> str:
        return "auto" if self.auto else self.backend.name

    @property
    def restricted(self) -> bool:
        """Whether the user set limits or options, so that a rough answer is what they asked."""
        backend = self.backend
        return bool(backend.time_limit or backend.max_iterations or backend.options)

    def takes(self, program: Program) -> bool:
        return not program.lacks(self.backend.capabilities)

    def solve(self, program: Program, backend: Backend | None = None) -> Solution:
        solution = (backend or self.backend).solve(program)
        self.programs += 1
        self.build_time += solution.build_time
        self.solve_time += solution.solve_time
        return solution

    def failure(self, program: Program, solution: Solution) -> SolverError:
        return SolverError(
            f"Solver {self.backend.name!r} gave no usable answer to {program.name!r}: "
            f"{solution.status} ({solution.native_status}). Raise its limits, or choose another."
        )


SolverLike = str | Backend | Solver


def resolve(solver: SolverLike) -> Solver:
    if isinstance(solver, Solver):
        return solver
    auto = isinstance(solver, str) and solver.lower() == "auto"
    return Solver(registry.get(solver), auto)
