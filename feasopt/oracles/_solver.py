"""The solver that a run or an oracle call was given, and a count of its work."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feasopt._regions.body import Body
from feasopt._regions.frame import Frame
from feasopt.models import _programs
from feasopt_solvers import registry
from feasopt_solvers.backend import Backend, Solution, Status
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
    iterations: int | None = None
    # The last answer, and how far its point is from meeting the constraints, if it is not polished.
    last: Solution | None = None
    violation: float = 0.0

    @property
    def name(self) -> str:
        return "auto" if self.auto else self.backend.name

    @property
    def restricted(self) -> bool:
        """Whether the answer is to be this solver's own, with no polish."""
        return not self.backend._polished

    def takes(self, program: Program) -> bool:
        return not program.lacks(self.backend.capabilities)

    def solve(self, program: Program, backend: Backend | None = None) -> Solution:
        solution = (backend or self.backend).solve(program)
        self.programs += 1
        self.build_time += solution.build_time
        self.solve_time += solution.solve_time
        if solution.iterations is not None:
            self.iterations = (self.iterations or 0) + int(solution.iterations)
        self.last = solution
        return solution

    def own_answer(self, program: Program) -> Solution:
        """Solve a program whose answer is to stand. The solution has a point."""
        solution = self.solve(program)
        if solution.x is None or (self.restricted and solution.status is Status.FAILED):
            raise self.failure(program, solution)
        if self.restricted:
            self.violation = program.violation(solution.x)
        return solution

    def insist_on_cones(self, body: Body, program: Program) -> None:
        """Refuse a lift whose cones this solver lacks: cuts would be another solver's work."""
        if not self.auto and any(block.kind != "linear" for block in body.lifted):
            self.backend._refuse_what_it_lacks(program._with(nonlinear=()))

    def insist_on_region(self, body: Body) -> None:
        """Refuse, before a run spends anything, what the oracles would refuse on this region."""
        self.backend._refuse_limits_it_lacks()
        for block in () if self.auto else body.curved:
            # Unpolished, a quadric's inscribed shapes are the solver's own cone programs too.
            if block in body.lifted or (self.restricted and block.kind == "quadric"):
                frame = Frame(body.anchor[None], np.ones((1, body.dim)))
                curved = [block.in_program(frame, None)]
                program = _programs.least_rectangle(np.zeros((0, body.dim)), np.zeros(0), curved)
                self.backend._refuse_what_it_lacks(program._with(name=block.labels[0]))

    def insist_on_hyperplanes(self) -> None:
        """Refuse, before a run spends anything, a solver that takes no quadratic program."""
        self.backend._refuse_what_it_lacks(_programs.nearest_point(np.ones((1, 1)), np.ones(1), []))

    def for_lifts(self) -> Backend | None:
        """Return the back end for a model with further variables, if it is not this one."""
        return registry.get("clarabel") if self.auto else None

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
