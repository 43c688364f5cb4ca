"""Solver against solver, on one oracle or on given programs."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt import oracles
from feasopt._inputs import checks
from feasopt._regions.region import Region
from feasopt.oracles._answer import EXACT, agrees
from feasopt.oracles._containment import NOTHING_TO_DO
from feasopt.oracles._optimum import Optimum, optimum
from feasopt.oracles._solver import Solver, SolverLike, resolve
from feasopt_solvers import registry
from feasopt_solvers.backend import Backend, Solution, Status
from feasopt_solvers.errors import InputError, SolverError, Unsupported
from feasopt_solvers.program import Program
from feasopt_solvers.recorder import Recorder

if TYPE_CHECKING:
    import pandas as pd

# The bound that a certificate gives: from below for a minimum, from above for a maximum.
_CERTIFIED = {
    "separating_hyperplane": "lower",
    "touching_rectangle": "lower",
    "min_over_rectangle": "lower",
    "rectangle_intersects": "lower",
    "inscribed_rectangle": "upper",
    "inscribed_ellipsoid": "upper",
    "max_over_rectangle": "upper",
    "remove_redundant": "lower",
}
_COLUMNS = ["value", "lower", "upper", "status", "route", "build_time", "solve_time", "total_time"]
_COLUMNS += ["message", "native_status", "violation", "iterations"]
# The minimum that a solver claims by a status with no point.
_CLAIMS = {Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}


def compare_solvers(
    oracle: str | Callable[..., Any],
    instances: Sequence[Any] | Mapping[Any, Any],
    solvers: Sequence[SolverLike] | Mapping[str, SolverLike] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run an oracle on each instance with each solver, and return a row for each pair.

    The solvers are not polished, so each value, time and failure is that solver's own.

    Parameters
    ----------
    oracle
        One of ``feasopt.oracles``, or its name.
    instances
        A list or dict of the oracle's arguments, each a tuple such as ``(region, center,
        sigma)`` or a dict, for one point. ``feasopt.problems.geometry()`` gives a set.
    solvers
        Names or back ends, in a list or by label. By default ``"auto"`` and all that are available.
    options
        Passed to the oracle, such as ``form="nlp"``.

    Returns
    -------
    DataFrame
        The solver's ``value``, with safe ``lower`` and ``upper`` bounds (for ``remove_redundant``,
        the rows kept); ``gap``, relative to the best bound that any solver certified; ``status``,
        which is ``"optimal"`` if the value is shown right to 1e-5, ``"inexact"``, ``"unsupported"``
        or ``"failed"``; the ``route``; ``build_time``, ``solve_time`` and ``total_time`` in
        seconds; a ``message``; and the solver's ``native_status``, the relative ``violation`` of
        its own point, and its ``iterations``. Each solver first runs once untimed, to leave out its
        import.

    Examples
    --------
    >>> import feasopt as fo
    >>> instances = [(fo.Box(upper=[0, 0]), [3, 4], 1)]
    >>> table = compare_solvers("separating_hyperplane", instances, ["scipy", "scs"], form="nlp")
    >>> table["status"].tolist()
    ['optimal', 'unsupported']
    """
    import pandas as pd

    name = checks.choice("oracle", getattr(oracle, "__name__", oracle), _CERTIFIED)
    cases = dict(instances if isinstance(instances, Mapping) else enumerate(instances))
    if not cases or not all(map(_is_instance, cases.values())):
        raise InputError("instances must be a list of tuples such as (region, center, sigma).")
    rows = [
        row | {"solver": label}
        for label, solver in _labelled(solvers).items()
        for row in _rows(getattr(oracles, name), cases, solver, options)
    ]
    table = pd.DataFrame(rows, columns=["instance", "solver", *_COLUMNS])
    side = _CERTIFIED[name]
    best = table.groupby("instance")[side].transform("max" if side == "lower" else "min")
    gap = (table["value"] - best).abs() / best.abs().where(best != 0, 1.0)
    table.insert(5, "gap", gap.mask(table["value"] == best, 0.0))
    # A solver's own bounds may be wide although its answer is right, which another's can show.
    low, high = (
        table.groupby("instance")[key].transform(how)
        for key, how in (("lower", "max"), ("upper", "min"))
    )
    right = agrees(table["value"].to_numpy(float), low.to_numpy(float), high.to_numpy(float))
    table.loc[(table["status"] == "inexact") & right, "status"] = "optimal"
    table.loc[(table["status"] == "optimal") & (table["violation"] > EXACT), "status"] = "inexact"
    return table


def replay(
    programs: Sequence[Program] | Mapping[Any, Program] | Recorder,
    solvers: Sequence[str | Backend] | Mapping[str, str | Backend] | None = None,
) -> pd.DataFrame:
    """Solve each program with each solver, and return ``compare_solvers``' table.

    Parameters
    ----------
    programs
        A list or dict of programs, such as a ``feasopt.solvers.Recorder`` keeps.
    solvers
        Names or back ends, in a list or by label. By default all that are available.

    Returns
    -------
    DataFrame
        Each ``value`` is the program's objective at the solver's point, or an infinity if it found
        the program infeasible or unbounded. It is ``"optimal"`` if that point is feasible to 1e-5,
        and the value is that close to a bound that feasopt proves apart from these solvers. Where
        no bound can be proved, as for a program that is not convex, the best value found stands
        in, and the ``message`` says so. Nonlinear constraints are taken to be convex.

    Examples
    --------
    >>> import feasopt as fo
    >>> program = fo.models.separating_hyperplane(fo.Ball([0, 0], 1), [3, 4], 1)
    >>> replay([program], ["scs", "pyomo:highs"])["status"].tolist()
    ['optimal', 'unsupported']
    """
    import pandas as pd

    cases = _programs(programs)
    labelled = _labelled(registry.available()[1:] if solvers is None else solvers)
    answers: dict[tuple[str, Any], Solution | SolverError] = {}
    for label, solver in labelled.items():
        for program in cases.values():  # The first solve includes an import, so it is repeated.
            if not isinstance(_attempt(solver, program), Unsupported):
                break
        answers |= {(label, key): _attempt(solver, program) for key, program in cases.items()}
    known = {}
    for key, program in cases.items():
        points = [getattr(answers[label, key], "x", None) for label in labelled]
        known[key] = optimum(program, [x for x in points if x is not None])
    rows = [
        {"instance": key, "solver": label} | _judged(cases[key], answer, known[key])
        for (label, key), answer in answers.items()
    ]
    return pd.DataFrame(rows, columns=["instance", "solver", *_COLUMNS[:3], "gap", *_COLUMNS[3:]])


def _programs(given: Any) -> dict[Any, Program]:
    given = given.programs if isinstance(given, Recorder) else given
    given = given if isinstance(given, Iterable) else [given]
    cases = dict(given if isinstance(given, Mapping) else enumerate(given))
    if not cases:
        raise InputError(
            "There are no programs to replay. A Recorder keeps none if its run needed no solver, "
            "as is usual for the default method on linear requirements. Try FiniteBudget."
        )
    for odd in (case for case in cases.values() if not isinstance(case, Program)):
        raise InputError(f"programs must be a list of feasopt.solvers.Program; got {odd!r:.80}.")
    return cases


def _attempt(solver: Any, program: Program) -> Solution | SolverError:
    try:
        chosen = resolve(solver)
        return chosen.solve(program, chosen.for_lifts() if program.conics else None)
    except SolverError as error:
        return error


def _judged(program: Program, answer: Solution | SolverError, known: Optimum) -> dict[str, Any]:
    """Return a row. The work is in the minimand, and its sign is turned back at the end."""
    if isinstance(answer, SolverError):
        status = "unsupported" if isinstance(answer, Unsupported) else "failed"
        return {"status": status, "message": str(answer), "native_status": ""}
    row = {
        "route": "model",
        "build_time": answer.build_time,
        "solve_time": answer.solve_time,
        "total_time": answer.build_time + answer.solve_time,
        "native_status": answer.native_status,
        "iterations": np.nan if answer.iterations is None else answer.iterations,
    }
    sense, proved = program._sense, not np.isnan(known.bound)
    reference = known.bound if proved else known.best
    value = _CLAIMS.get(answer.status, sense * answer.value)
    if (
        answer.status is Status.FAILED
        or np.isnan(value)
        or (np.isinf(value) and value != reference)
    ):
        message = f"It gave no usable answer: {answer.status} ({answer.native_status})."
        return row | {"status": "failed", "message": message}
    violation = 0.0 if answer.x is None else program.violation(answer.x)
    gap = 0.0 if value == reference else abs(value - reference) / known.size
    ends = (known.bound if proved else -np.inf, value if violation <= EXACT else np.inf)
    lower, upper = sorted(sense * end for end in ends)
    return row | {
        "value": sense * value,
        "lower": lower,
        "upper": upper,
        "gap": gap,
        "violation": violation,
        "status": "optimal" if gap <= EXACT and violation <= EXACT else "inexact",
        "message": "" if proved else "No bound was proved, so the gap is to the best value found.",
    }


def _is_instance(case: Any) -> bool:
    first = case[0] if isinstance(case, tuple | list) and case else case
    return isinstance(case, dict) or isinstance(first, Region)


def _labelled(solvers: Any) -> dict[str, SolverLike]:
    """Label each solver by its name, and number those that share one."""
    if isinstance(solvers, Mapping):
        return dict(solvers)
    solvers = registry.available() if solvers is None else solvers
    labelled, seen = {}, Counter[str]()
    for solver in [solvers] if isinstance(solvers, str | Backend) else solvers:
        name = str(getattr(solver, "name", solver))
        seen[name] += 1
        labelled[name if seen[name] == 1 else f"{name} ({seen[name]})"] = solver
    return labelled


def _rows(
    oracle: Callable[..., Any], cases: dict[Any, Any], solver: SolverLike, options: dict[str, Any]
) -> Iterator[dict[str, Any]]:
    _solve(oracle, next(iter(cases.values())), solver, options)
    for label, case in cases.items():
        found = _solve(oracle, case, solver, options)
        yield {"instance": label, "message": "", "native_status": ""} | found


def _solve(
    oracle: Callable[..., Any], case: Any, solver: SolverLike, options: dict[str, Any]
) -> dict[str, Any]:
    arguments = () if isinstance(case, dict) else [case] if isinstance(case, Region) else case
    keywords = options | (case if isinstance(case, dict) else {})
    counted, started = None, time.perf_counter()
    try:
        counted = _unpolished(solver)
        started = time.perf_counter()
        row = _answered(oracle(*arguments, **keywords, solver=counted), counted)
    except SolverError as error:
        refused = isinstance(error, Unsupported)
        row = {"status": "unsupported" if refused else "failed", "message": str(error)}
    if counted is None or row["status"] == "unsupported":
        return row
    times = {"build_time": counted.build_time, "solve_time": counted.solve_time}
    native = "" if counted.last is None else counted.last.native_status
    row |= times | {"total_time": time.perf_counter() - started, "native_status": native}
    return row | {"iterations": np.nan if counted.iterations is None else counted.iterations}


def _unpolished(solver: SolverLike) -> Solver:
    counted = resolve(solver)
    return counted if counted.auto else Solver(registry.get(counted.backend, polish=False), False)


def _answered(answer: Any, solver: Solver) -> dict[str, Any]:
    if isinstance(answer, Region):
        kept = dict.fromkeys(("value", "lower", "upper"), len(answer.constraints))
        return kept | {"status": "optimal", "route": "model", "violation": solver.violation}
    if np.ndim(answer.value):
        raise InputError("Each instance must be one point. Give a stack as several instances.")
    idle = not solver.programs or NOTHING_TO_DO in answer.route
    return {key: float(getattr(answer, key)) for key in ("value", "lower", "upper")} | {
        "status": "optimal" if answer.exact else "inexact",
        "route": answer.route,
        "violation": solver.violation,
        "message": "A closed form or a search left the solver nothing to do." * idle,
    }
