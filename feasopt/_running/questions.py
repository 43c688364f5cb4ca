"""From the arguments of the public functions to systems, a region and a procedure."""

from __future__ import annotations

import bisect
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.ordered.climbing import Climbing
from feasopt._procedures.ordered.lattice import MOST_TRIED, Ranks
from feasopt._procedures.ordered.mapping import OrderedMap
from feasopt._procedures.ordered.probes import MOST_PROBES
from feasopt._procedures.ordered.threshold import Bracketing
from feasopt._procedures.protocol import Method
from feasopt._procedures.selecting.procedure import Select
from feasopt._regions.region import Region
from feasopt._requirements.objective import Objective, carried_over, name_at, with_objective
from feasopt._requirements.parsing import RegionLike, as_region
from feasopt._results import tables
from feasopt._results.names import Design, label
from feasopt._simulation.grid import calling, levels_of
from feasopt._simulation.interval import Interval
from feasopt._simulation.space import Space, Tried
from feasopt._simulation.systems import Normal, checked_names, listed_if_need_be
from feasopt_solvers.errors import InputError, unknown
from feasopt_solvers.program import Array

KNOWN_COST = "known cost"


def classifying(method: Any, tolerance: Any, monotone: Any) -> Method:
    """Return the method with the tolerance and the order that were given beside it."""
    name = type(method).__name__
    if tolerance is not None:
        if "tolerance" not in getattr(method, "__dataclass_fields__", ()):
            raise InputError(f"{name} takes no tolerance. Leave tolerance= out, or use Anytime.")
        if tables.any_of(method.tolerance):
            raise InputError(f"tolerance was given twice, here and in {name}(...). Keep one.")
        method = dataclasses.replace(method, tolerance=tolerance)
    if monotone is None:
        return method
    if not isinstance(method, Anytime):
        raise InputError(f"monotone= needs Anytime's tests, and not {name}. Leave one of them out.")
    return OrderedMap(method, monotone)


def selecting(
    systems: Any,
    region: RegionLike | None,
    objective: tuple[Any, Any, float],
    tests: Anytime,
    monotone: Any = None,
    baseline: Any = None,
) -> tuple[Any, Region, Select]:
    """``objective`` is what to minimise, what to maximise, and ``within``.

    ``systems`` may be just their names. They come back listed, unless a space is to be searched.
    """
    minimize, maximize, within = objective
    if minimize is not None and maximize is not None:
        raise InputError("Give minimize= or maximize=, not both. Limit the other in the region.")
    given, sign = (minimize, 1.0) if maximize is None else (maximize, -1.0)
    region = None if isinstance(region, list) and not region else region
    region = None if region is None else as_region(region)
    if region is None and tables.any_of(tests.tolerance):
        raise InputError("tolerance is for a region's limits. For the objective, give within=.")

    of_a_space = isinstance(systems, Space) and monotone is not None
    if of_a_space and systems._size > MOST_TRIED and (given is None or callable(given)) and region:
        (tried := Tried(systems)).include(baseline)
        unpriced = _known_objective(given, sign, np.full(len(tried), sign * np.inf))
        searched = (tried.lattice, _cost(tried, given, sign))
        return (
            tried,
            region,
            Climbing(unpriced, within, tests, monotone, *searched, only_tried=True),
        )

    systems = listed_if_need_be(systems)
    whole, found, tests = _objective(systems, region, given, sign, tests)
    if monotone is None:
        return systems, whole, Select(found, within, tests)
    return systems, whole, Climbing(found, within, tests, monotone, only_tried=of_a_space)


def along(
    f: Any, over: Any, within: Any, tests: Anytime, baseline: Any
) -> tuple[Tried, Bracketing, Any]:
    """Return the values that a threshold may try, its procedure, and the baseline's name."""
    if not hasattr(over, "items") or len(over) != 1 or not isinstance(next(iter(over)), str):
        raise InputError(
            'over names one parameter, as in over={"load": (0.1, 0.9)} or over={"servers": '
            f"range(1, 100)}}; got {over!r:.80}. Fix any others with functools.partial."
        )
    ((name, given),), within = over.items(), float(checks.spread("within", within, ()))
    continuous = isinstance(given, tuple) and len(given) == 2
    values = Interval(name, given, within) if continuous else levels_of(name, given)
    tried = Tried(Space._along(f, name, values), MOST_PROBES)
    if len(values) < 2 or (within and not tried.lattice.parameters[name]):
        raise InputError(f"Give {name} at least two values; and within= only if they are numbers.")
    if baseline is not None:
        value = baseline.get(name) if hasattr(baseline, "get") else baseline
        if isinstance(value, str) and tried.lattice.parameters[name]:
            value = _number(value.removeprefix(f"{name}="), name)
        baseline = Design({name: float(value) if continuous else value})
        # If the search could come to that value, it is the search's own probe.
        k = bisect.bisect_left(tried.levels[name], value) if tried.lattice.parameters[name] else 0
        if continuous and k < len(values) and Design({name: values[k]}) == baseline:
            tried.lattice.system_at(np.array([k, 0]))
        elif not continuous:
            tried.include(baseline)
        if not tried.in_use:
            tried.set_beside(baseline)
    return tried, Bracketing(tried.lattice, tried.levels[name], within, continuous, tests), baseline


def _number(text: str, name: str) -> float:
    try:
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        raise InputError(f"baseline must be a value of {name}; got {text!r:.80}.") from None


def _objective(
    systems: Any, region: Region | None, given: Any, sign: float, tests: Anytime
) -> tuple[Region, Objective, Anytime]:
    """Return the region with the objective's outputs, the objective, and the tests for that."""
    offered = systems._outputs if isinstance(systems, Normal) else None
    if isinstance(given, bool):
        raise InputError('Name what is to be best, as in minimize="cost".')
    if isinstance(given, int | np.integer):
        given = name_at(int(given), region, offered)
    if isinstance(given, str):
        whole, quantity = with_objective(region, given, offered)
        if region is not None:
            tests = replace(tests, tolerance=carried_over(tests.tolerance, region, whole))
        return whole, Objective(quantity.name, sign, quantity), tests
    if region is None:
        raise InputError(
            "There is nothing to simulate for. Give a region, or an objective that is an output, "
            'as in minimize="cost".'
        )
    names = systems.names if isinstance(systems, Normal) else checked_names(systems)
    costs = np.zeros(len(names)) if given is None else _known(given, names)
    return region, _known_objective(given, sign, costs), tests


def _known_objective(given: Any, sign: float, costs: Array) -> Objective:
    name = KNOWN_COST if sign > 0 else "known value"
    return Objective(None if given is None else name, sign, known=costs)


def _cost(tried: Tried, given: Any, sign: float) -> Callable[[Ranks], float]:
    """Return the cost, to be made least, of the design at some ranks."""
    if given is None:
        return lambda _: 0.0
    call = calling(given, tried.levels, "The cost function")

    def cost(ranks: Ranks) -> float:
        value = call(tried.values(ranks))
        if not (type(value) in (int, float) and abs(value) < np.inf):
            value = checks.spread("A known cost", value, (), signed=True)
        return sign * float(value)

    return cost


def _known(given: Any, names: Sequence[Any]) -> Array:
    """Return each system's cost, from a function, a mapping by name, or a sequence."""
    if callable(given):
        given = _costs(given, names)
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


def _costs(function: Callable[..., Any], names: Sequence[Any]) -> list[Any]:
    """Give a function those of a design's parameters that it takes; or else the system's name."""
    calls: dict[tuple[str, ...], Callable[[Mapping[str, Any]], Any]] = {}
    found = []
    for name in names:
        if parameters := getattr(name, "parameters", None):
            if (keys := tuple(parameters)) not in calls:
                calls[keys] = calling(function, keys, "The cost function")
            found.append(calls[keys](parameters))
            continue
        try:
            found.append(function(name))
        except Exception as error:
            raise InputError(
                f"The cost function failed on the system {name!r}: {error!r}. It is given its name."
            ) from error
    return found
