"""Systems for every combination of some parameters, or for a list of designs."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from feasopt._inputs.containers import familiar
from feasopt._results.names import Design, shown_value
from feasopt._simulation.systems import MAX_SYSTEMS, Batched
from feasopt_solvers.errors import InputError

# A space is listed up to this many designs, which take a few seconds and most of a gigabyte.
MAX_LISTED = 1_000_000


def grid(
    f: Callable[..., Any] | Batched, designs: Any = None, /, **parameters: Any
) -> dict[str, Any]:
    """Make a system for each combination of the parameters' values, named after them.

    Each calls ``f(rng, **values)``, or for a ``Batched``, ``f(rng, n, **values)``. The parameters
    reach the result's frame, CSV and JSON, and ``plots.design_map``. The dict may be filtered, or
    joined with others.

    ``designs`` is a list of mappings from parameters to values, or a frame with a row for each
    design. With parameters too, each design is crossed with those.

    Examples
    --------
    >>> def queue(rng, staff, buffer):
    ...     return {"wait": rng.exponential(buffer / staff)}
    >>> list(grid(queue, staff=[2, 3], buffer=[5]))
    ['staff=2, buffer=5', 'staff=3, buffer=5']
    >>> list(grid(queue, [{"staff": 2, "buffer": 9}, {"staff": 3, "buffer": 5}]))
    ['staff=2, buffer=9', 'staff=3, buffer=5']
    """
    if not parameters and designs is None:
        raise InputError("Give grid the parameters' values, as in grid(f, staff=[2, 3]).")
    listed = [{}] if designs is None else _listed(designs, parameters)
    levels = {name: levels_of(name, values) for name, values in parameters.items()}
    if (size := len(listed) * math.prod(map(count_of, levels.values()))) > MAX_SYSTEMS:
        raise InputError(
            f"The grid has {size:,} designs, and more than {MAX_SYSTEMS:,} cannot be listed. Give "
            "fewer values; or use fo.Space, which select can search without listing it."
        )
    for names in dict.fromkeys(map(tuple, listed)):
        check_signature(f, [*names, *levels])
    systems: dict[str, Any] = {}
    for first, *values in itertools.product(listed, *levels.values()):
        design = Design(first | dict(zip(levels, values, strict=True)))
        if design in systems:
            raise InputError(f"The grid has {design!r} twice. Give values that print differently.")
        systems[design] = system_of(f, design)
    return systems


def system_of(f: Any, design: Design) -> Any:
    if isinstance(f, Batched):
        return Batched(partial(f.f, **design.parameters))
    return partial(f, **design.parameters)


def levels_of(name: str, values: Any) -> Sequence[Any]:
    """Return a parameter's values. A range stays one, however long it is."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if not isinstance(values, range):
        values = sorted(values, key=str) if isinstance(values, set | frozenset) else values
        values = [*map(_plain, itertools.islice(values, MAX_SYSTEMS + 1))]
        if len(values) > MAX_SYSTEMS:
            raise InputError(f"{name} has over {MAX_SYSTEMS:,} values. Give a range, to fo.Space.")
        if len(set(shown := [*map(shown_value, values)])) < len(values):
            twice = next(text for k, text in enumerate(shown) if text in shown[:k])
            raise InputError(
                f"The grid has '{name}={twice}' twice. Give values that print differently."
            )
    if not values:
        raise InputError(f"The parameter {name} has no values. Give at least one.")
    if count_of(values) >= 2**62:
        raise InputError(f"The parameter {name} has too many values. Give it a larger step.")
    return values


def count_of(values: Sequence[Any]) -> int:
    """``len`` overflows on a very long range."""
    return values.index(values[-1]) + 1 if isinstance(values, range) else len(values)


def check_signature(f: Any, names: Collection[str]) -> None:
    function, first = (f.f, ["rng", "n"]) if isinstance(f, Batched) else (f, ["rng"])
    if hasattr(command := getattr(function, "func", function), "_check_parameters"):
        command._check_parameters([*getattr(function, "keywords", ()), *names])
    try:
        inspect.signature(function).bind(*first, **dict.fromkeys(names))
    except ValueError:  # a built-in that has no signature
        pass
    except TypeError as error:
        raise InputError(
            f"grid needs a function f({', '.join([*first, *names])}), in that order: {error}."
        ) from None


def calling(
    function: Callable[..., Any], names: Collection[str], what: str
) -> Callable[[Mapping[str, Any]], Any]:
    """Return what gives a function those of a design's parameters that it takes."""
    if not callable(function):
        raise InputError(f"{what} must be a function of the parameters; got {function!r:.80}.")
    taken = inspect.signature(function).parameters.values()
    takes_all = any(each.kind is each.VAR_KEYWORD for each in taken)
    wanted = [name for name in names if takes_all or name in (each.name for each in taken)]

    def call(values: Mapping[str, Any]) -> Any:
        try:
            return function(**{name: values[name] for name in wanted})
        except Exception as error:
            raise InputError(
                f"{what} failed on the system {Design(dict(values))!r}: {error!r}. It is given the "
                f"grid's parameters ({', '.join(names)})."
            ) from error

    return call


def _listed(designs: Any, crossed: Collection[str]) -> list[dict[str, Any]]:
    designs = familiar(designs)
    rows: Iterator[Any] = iter(())
    if hasattr(designs, "columns"):
        rows = iter(designs.to_dict("records"))
    elif isinstance(designs, Iterable) and not isinstance(designs, str | Mapping):
        rows = iter(designs)
    listed = list(itertools.islice(rows, MAX_SYSTEMS + 1))
    if not listed or not all(isinstance(each, Mapping) and each for each in listed):
        raise InputError(
            'The designs must be a frame, or a list such as [{"staff": 2}, {"staff": 5}]; got '
            f"{designs!r:.80}. For every combination, write grid(f, staff=[2, 5])."
        )
    order = list(dict.fromkeys(key for each in listed for key in each))
    if not all(isinstance(key, str) and key not in crossed for key in order):
        raise InputError(f"Each parameter needs a name of its own; the designs have {order!r:.80}.")
    return [{key: _plain(each[key]) for key in order if key in each} for each in listed]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
