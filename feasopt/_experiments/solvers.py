"""Solver against solver, on one oracle."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt import oracles
from feasopt._inputs import checks
from feasopt._regions.region import Region
from feasopt.oracles._answer import EXACT, agrees
from feasopt.oracles._containment import NOTHING_TO_DO
from feasopt.oracles._solver import Solver, SolverLike, resolve
from feasopt_solvers import registry
from feasopt_solvers.backend import Backend
from feasopt_solvers.errors import InputError, SolverError, Unsupported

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
