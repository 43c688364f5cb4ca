"""Standard programs with known answers, which every back end must get right."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from feasopt_solvers.backend import Backend, Status
from feasopt_solvers.errors import SolverError, Unsupported
from feasopt_solvers.program import Capability, Cone, Conic, Function, Program
from feasopt_solvers.registry import get


@dataclass(frozen=True)
class _Case:
    program: Program
    x: tuple[float, ...] | None = None
    duals: tuple[float, ...] | None = None
    status: Status = Status.OPTIMAL


def _conic(kind: str, entries: list[Any], power: float = 0.0) -> Conic:
    """Make a cone from entries that are weights of (x, y, 1)."""
    return Conic(kind, np.array(entries)[:, :2], np.array(entries)[:, 2], power)


def _cases() -> list[_Case]:
    def write_cvxpy(x: Any) -> Any:
        import cvxpy

        return cvxpy.sum(cvxpy.power(x, 4)) - 2

    def case(name: str, x: Any = None, duals: Any = None, **parts: Any) -> _Case:
        status = parts.pop("status", Status.OPTIMAL)
        return _Case(Program(["x", "y"], name=name, **parts), x, duals, status)

    quartic = Function(
        lambda x: float(np.sum(x**4) - 2),
        lambda x: 4 * x**3,
        "x⁴ + y⁴ - 2",
        {"pyomo": lambda x: x[0] ** 4 + x[1] ** 4 - 2, "cvxpy": write_cvxpy},
    )
    disc = Cone(np.eye(2), np.array([-1.0, 0.0]), np.zeros(2), 5.0)
    x, y, one = np.eye(3)
    matrix = _conic("semidefinite", [x, one, 0 * x, one, y, 0 * x, 0 * x, 0 * x, one])
    exponential, power = _conic("exponential", [x, one, y]), _conic("power", [x, y, one], 0.25)
    rows = {"A": [[1, 2], [3, 1], [1, 0]], "b": [4, 7, 9]}
    return [
        case("linear", (2, 1), (0.4, 0.2, 0), c=[-1, -1], **rows),
        case("maximum", (2, 1), (0.4, 0.2, 0), c=[1, 1], constant=3, maximize=True, **rows),
        case("bounds", (-1, 3), c=[1, -1], lower=[-1, -np.inf], upper=[np.inf, 3]),
        case("equality", (1, 0), c=[1, 2], A_eq=[[1, 1]], b_eq=[1], lower=0),
        case("zero row", (1, 1), c=[1, 1], A=[[0, 0]], b=[1], lower=1),
        case("infeasible", A=[[1, 1], [-1, -1]], b=[0, -1], status=Status.INFEASIBLE),
        case("unbounded", c=[1, 0], A=[[1, 1]], b=[0], lower=[-np.inf, 0], status=Status.UNBOUNDED),
        case("quadratic", (1, 1), (3,), P=[[2, 1], [1, 2]], A=[[-1, -1]], b=[-2]),
        case("singular quadratic", (1, 2), P=[[1, 0], [0, 0]], c=[-1, 1], lower=[-5, 2]),
        case("cone", (4, 4), c=[-3, -4], cones=[disc]),
        case("semidefinite", (2, 0.5), c=[1, 4], conics=[matrix]),
        case("exponential", (1, np.e), c=[-np.e, 1], constant=1, conics=[exponential]),
        case("power", (2, 8 ** -(1 / 9)), c=[8 ** -(1 / 9), 6], conics=[power]),
        case("nonlinear", (1, 1), c=[-1, -1], nonlinear=[quartic], start=[0.5, 0.5]),
        case("binary", (0, 1), P=[[2, -3], [-3, 4]], maximize=True, binary=True),
    ]


def conformance(solver: str | Backend, *, tolerance: float = 1e-5) -> list[str]:
    """Run a back end on the standard programs, and return its faults: none if it conforms.

    It must solve each program that its capabilities cover, to ``tolerance`` in value and
    feasibility; give the right multipliers if it declares them; tell infeasible from
    unbounded; return a status when held to one iteration or a microsecond, or say that it has no
    such limit; and print nothing unless asked to.

    Examples
    --------
    >>> conformance("scipy")
    []
    """
    backend, faults = get(solver), []
    cases = [case for case in _cases() if not case.program.lacks(backend.capabilities)]
    with tempfile.TemporaryFile("w+") as printed:
        with _redirected(printed):
            for case in cases:
                try:
                    found = list(_faults(backend, case, tolerance))
                except SolverError as error:
                    found = [str(error)]
                faults += [f"{case.program.name}: {fault}" for fault in found]
        printed.seek(0)
        if (text := printed.read()) and not backend._verbose:
            faults.append(f"it printed {text[:80]!r}")
    return faults


def _faults(backend: Backend, case: _Case, tolerance: float) -> Iterator[str]:
    program, solution = case.program, backend.solve(case.program)
    status = Status.OPTIMAL if solution.status is Status.INACCURATE else solution.status
    if status is not case.status:
        yield f"status {solution.status} ({solution.native_status}), expected {case.status}"
    if case.x is None:
        return
    best = program.value(np.array(case.x, dtype=float))
    if solution.x is None or program.violation(solution.x) > tolerance:
        yield f"the point {solution.x} is not feasible"
    elif abs(solution.value - best) > tolerance * abs(best):
        yield f"value {solution.value}, expected {best}"
    if case.duals is not None and Capability.DUALS in backend.capabilities:
        duals = solution.duals
        if duals is None or not np.allclose(duals, case.duals, atol=100 * tolerance):
            yield f"multipliers {duals}, expected {case.duals}"
    limits: list[dict[str, Any]] = [{"max_iterations": 1}, {"time_limit": 1e-6}]
    for limit in limits:
        try:
            held = get(backend, **limit).solve(program)
        except Unsupported:
            continue
        if held.status is Status.OPTIMAL and not abs(held.value - best) <= 1e-3 * abs(best):
            yield f"with {limit} it called the value {held.value} optimal"


@contextmanager
def _redirected(file: IO[str]) -> Iterator[None]:
    """Send to a file all that Python or a C library prints."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    try:
        for number in saved:
            os.dup2(file.fileno(), number)
        with redirect_stdout(file), redirect_stderr(file):
            yield
    finally:
        for number, original in saved.items():
            os.dup2(original, number)
            os.close(original)
