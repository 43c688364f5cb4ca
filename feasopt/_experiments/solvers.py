"""Solver against solver, on one oracle."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from feasopt import oracles
from feasopt._regions import checks
from feasopt._regions.region import Region
from feasopt.oracles._solver import SolverLike, resolve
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


def compare_solvers(
    oracle: str | Callable[..., Any],
    instances: Sequence[Any] | Mapping[Any, Any],
    solvers: Sequence[SolverLike] | Mapping[str, SolverLike] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run an oracle on each instance with each solver, and return a row for each pair.

    Parameters
    ----------
    oracle
        One of ``feasopt.oracles``, or its name.
    instances
        A list or dict of the oracle's arguments, each a tuple such as ``(region, center,
        sigma)`` or a dict, for one point.
    solvers
        Names or back ends, in a list or by label. By default ``"auto"`` and all that are available.
    options
        Passed to the oracle, such as ``form="nlp"``.

    Returns
    -------
    DataFrame
        ``value``, ``lower`` and ``upper`` (for ``remove_redundant``, the rows kept); ``gap``,
        relative to the best bound that any solver certified; ``status``, which is ``"optimal"``
        if the bounds agree, ``"inexact"``, ``"unsupported"`` or ``"failed"``, with a ``message``;
        the ``route``; and ``build_time``, ``solve_time`` and ``total_time`` in seconds. Each
        solver first runs once untimed, so that its import is not counted.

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
    table = pd.DataFrame(rows, columns=["instance", "solver", *_COLUMNS, "message"])
    side = _CERTIFIED[name]
    best = table.groupby("instance")[side].transform("max" if side == "lower" else "min")
    gap = (table["value"] - best).abs() / best.abs().where(best != 0, 1.0)
    table.insert(5, "gap", gap.mask(table["value"] == best, 0.0))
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
        yield {"instance": label, "message": ""} | found


def _solve(
    oracle: Callable[..., Any], case: Any, solver: SolverLike, options: dict[str, Any]
) -> dict[str, Any]:
    arguments = () if isinstance(case, dict) else [case] if isinstance(case, Region) else case
    keywords = options | (case if isinstance(case, dict) else {})
    try:
        counted, started = resolve(solver), time.perf_counter()
        answer = oracle(*arguments, **keywords, solver=counted)
    except SolverError as error:
        refused = isinstance(error, Unsupported)
        return {"status": "unsupported" if refused else "failed", "message": str(error)}
    times = [counted.build_time, counted.solve_time, time.perf_counter() - started]
    if isinstance(answer, Region):
        kept = len(answer.constraints)
        return dict(zip(_COLUMNS, [kept, kept, kept, "optimal", "model", *times], strict=True))
    if np.ndim(answer.value):
        raise InputError("Each instance must be one point. Give a stack as several instances.")
    numbers = [float(answer.value), float(answer.lower), float(answer.upper)]
    status = "optimal" if answer.exact else "inexact"
    return dict(zip(_COLUMNS, [*numbers, status, answer.route, *times], strict=True))
