"""From the arguments of ``select`` and ``sweep`` to a region and a procedure."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.selecting.procedure import Select
from feasopt._regions.region import Region
from feasopt._requirements.objective import Objective, carried_over, name_at, with_objective
from feasopt._requirements.parsing import RegionLike, as_region
from feasopt._results.names import label
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

KNOWN_COST = "known cost"


def selecting(
    names: Sequence[Any],
    offered: Sequence[str] | None,
    region: RegionLike | None,
    minimize: Any,
    maximize: Any,
    within: float,
    tests: Anytime,
) -> tuple[Region, Select]:
    """``offered`` names the systems' outputs, if they are known before any replication."""
    if minimize is not None and maximize is not None:
        raise InputError("Give minimize= or maximize=, not both. Limit the other in the region.")
    tolerance = tests.tolerance
    given, sign = (minimize, 1.0) if maximize is None else (maximize, -1.0)
    region = (
        None if region is None or (isinstance(region, list) and not region) else as_region(region)
    )
    if isinstance(given, bool):
        raise InputError('Name what is to be best, as in minimize="cost".')
    if isinstance(given, int | np.integer):
        given = name_at(int(given), region, offered)
    if isinstance(given, str):
        whole, quantity = with_objective(region, given, offered)
        tolerance = carried_over(tolerance, region, whole) if region else tolerance
        objective = Objective(quantity.name, sign, quantity)
    elif region is None:
        raise InputError(
            "There is nothing to simulate for. Give a region, or an objective that is an output, "
            'as in minimize="cost".'
        )
    elif given is None:
        whole, objective = region, Objective(None, sign, known=np.zeros(len(names)))
    else:
        name = KNOWN_COST if sign > 0 else "known value"
        whole, objective = region, Objective(name, sign, known=_known(given, names))
    if region is None and (tolerance.items() if hasattr(tolerance, "items") else np.any(tolerance)):
        raise InputError("tolerance is for a region's limits. For the objective, give within=.")
    return whole, Select(objective, within, replace(tests, tolerance=tolerance))


def _known(given: Any, names: Sequence[Any]) -> Array:
    """Return each system's cost, from a function, a mapping by name, or a sequence."""
    if callable(given):
        given = [_call(given, name) for name in names]
    elif hasattr(given := familiar(given), "items"):
        by_label = {label(key): value for key, value in given.items()}
        for name in (name for name in names if label(name) not in by_label):
            raise InputError(f"The costs lack a system. {unknown('system', label(name), by_label)}")
        given = [by_label[label(name)] for name in names]
    costs = checks.numeric("The list of known costs", given)
    if costs.shape != (len(names),):
        raise InputError(
            f"Known costs are one number for each of the {len(names):,} systems; got shape "
            f'{costs.shape}. For an output, give its name, as in minimize="cost".'
        )
    return costs.copy()


def _call(function: Callable[..., Any], name: Any) -> Any:
    """Give a function those of a design's parameters that it takes; or else the system's name."""
    arguments, keywords = [name], {}
    if parameters := getattr(name, "parameters", None):
        taken = inspect.signature(function).parameters.values()
        takes_all = any(each.kind is each.VAR_KEYWORD for each in taken)
        wanted = parameters if takes_all else [each.name for each in taken]
        arguments, keywords = [], {key: parameters[key] for key in wanted if key in parameters}
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        takes = f"the grid's parameters ({', '.join(parameters)})" if parameters else "its name"
        raise InputError(
            f"The cost function failed on the system {name!r}: {error!r}. It is given {takes}."
        ) from error
