"""Systems for every combination of some parameters."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from feasopt._results.names import Design
from feasopt._simulation.systems import MAX_SYSTEMS, Batched
from feasopt_solvers.errors import InputError


def grid(f: Callable[..., Any] | Batched, /, **parameters: Any) -> dict[str, Any]:
    """Make a system for each combination of the parameters' values, named after them.

    Each calls ``f(rng, **values)``, or for a ``Batched``, ``f(rng, n, **values)``. The parameters
    reach the result's frame, CSV and JSON, and ``plots.design_map``. The dict may be filtered, or
    joined with others.

    Examples
    --------
    >>> def queue(rng, staff, buffer):
    ...     return {"wait": rng.exponential(buffer / staff)}
    >>> list(grid(queue, staff=[2, 3], buffer=[5]))
    ['staff=2, buffer=5', 'staff=3, buffer=5']
    """
    if not parameters:
        raise InputError("Give grid the parameters' values, as in grid(f, staff=[2, 3]).")
    levels = {name: _levels(name, values) for name, values in parameters.items()}
    if math.prod(map(len, levels.values())) > MAX_SYSTEMS:
        raise InputError(f"The grid has more than {MAX_SYSTEMS:,} systems. Give fewer values.")
    function = f.f if isinstance(f, Batched) else f
    _check_signature(function, ["rng", "n"][: 1 + isinstance(f, Batched)], levels)
    systems: dict[str, Any] = {}
    for values in itertools.product(*levels.values()):
        design = Design(dict(zip(levels, values, strict=True)))
        if design in systems:
            raise InputError(f"The grid has {design!r} twice. Give values that print differently.")
        system = partial(function, **design.parameters)
        systems[design] = Batched(system) if isinstance(f, Batched) else system
    return systems


def _levels(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    ordered = sorted(values, key=str) if isinstance(values, set | frozenset) else list(values)
    if not ordered:
        raise InputError(f"The parameter {name} has no values. Give at least one.")
    return [value.item() if isinstance(value, np.generic) else value for value in ordered]


def _check_signature(function: Any, first: list[str], names: Iterable[str]) -> None:
    try:
        inspect.signature(function).bind(*first, **dict.fromkeys(names))
    except ValueError:  # a built-in that has no signature
        pass
    except TypeError as error:
        raise InputError(
            f"grid needs a function f({', '.join([*first, *names])}), in that order: {error}."
        ) from None
