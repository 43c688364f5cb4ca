"""A grid that is never listed."""

from __future__ import annotations

import copy
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from feasopt._procedures.ordered.designs import is_a_number
from feasopt._procedures.ordered.lattice import MOST_TRIED, Lattice, Ranks
from feasopt._results.names import Design, label, shown_value
from feasopt._simulation.grid import (
    MAX_LISTED,
    calling,
    check_signature,
    count_of,
    levels_of,
    system_of,
)
from feasopt._simulation.systems import Batched, Unlisted
from feasopt_solvers.console import printable
from feasopt_solvers.errors import InputError


class Space:
    """Every combination of the parameters' values, as in ``grid``, but never listed.

    The designs have the names and the random streams that ``grid`` gives them. Every function that
    takes a grid takes a space of up to a million designs. ``select`` takes one of any size, given
    ``monotone`` and a known cost that only rises, or only falls, along each parameter. Its memory
    then follows the designs tried.

    Examples
    --------
    >>> import feasopt as fo
    >>> def shop(rng, tills, staff):
    ...     return {"wait": rng.normal(60 / tills + 90 / staff, 0.2)}
    >>> space = Space(shop, tills=range(1, 1001), staff=range(1, 1001))
    >>> space = space.where(lambda tills, staff: tills <= staff)
    >>> found = fo.select(
    ...     space, "wait <= 40 ± 0.1", minimize=lambda tills, staff: tills + 2 * staff,
    ...     monotone={"wait": -1}, rng=1,
    ... )
    >>> found.best
    'tills=4, staff=4'
    """

    def __init__(self, f: Callable[..., Any] | Batched, /, **parameters: Any) -> None:
        if not parameters:
            raise InputError("Give the parameters' values, as in Space(f, staff=range(1, 33)).")
        self._levels = {name: levels_of(name, values) for name, values in parameters.items()}
        check_signature(f, self._levels)
        self._f, self._conditions = f, tuple[Callable[[dict[str, Any]], Any], ...]()

    def where(self, condition: Callable[..., Any]) -> Space:
        """Return the designs of which a function of some of the parameters is true.

        A design that is left out is never simulated.
        """
        kept = copy.copy(self)
        kept._conditions += (calling(condition, self._levels, "The condition in where()"),)
        return kept

    def __repr__(self) -> str:
        shape = " × ".join(f"{len(values):,} {name}" for name, values in self._levels.items())
        return printable(f"<Space: {shape}{', with a condition' * bool(self._conditions)}>")

    @property
    def _size(self) -> int:
        return math.prod(map(count_of, self._levels.values()))

    def _keeps(self, values: dict[str, Any]) -> bool:
        return all(condition(values) for condition in self._conditions)

    def _as_systems(self) -> dict[str, Any]:
        """List the designs."""
        if self._size > MAX_LISTED * (10 if self._conditions else 1):
            raise self._too_large()
        combinations = itertools.product(*self._levels.values())
        each = (dict(zip(self._levels, values, strict=True)) for values in combinations)
        designs = [*map(Design, itertools.islice(filter(self._keeps, each), MAX_LISTED + 1))]
        if len(designs) > MAX_LISTED:
            raise self._too_large()
        if not designs:
            raise InputError("The space's where() keeps no design. Check its condition.")
        return {design: system_of(self._f, design) for design in designs}

    def _too_large(self) -> InputError:
        return InputError(
            f"A space of {self._size:,} designs is too large to list. Only select can search it, "
            "given monotone= and a known cost, as in minimize=lambda staff: 30 * staff."
        )

    def _named(self, name: Any) -> dict[str, Any] | None:
        """Return the values of the design that has a name, if there is one."""
        pattern = ", ".join(f"{re.escape(key)}=(.*)" for key in self._levels)
        if not (match := re.fullmatch(pattern, label(name), re.DOTALL)):
            return None
        found = {}
        for (key, values), text in zip(self._levels.items(), match.groups(), strict=True):
            if isinstance(values, range):
                values = [int(text)] if re.fullmatch(r"-?\d+", text) and int(text) in values else []
            found[key] = next((value for value in values if shown_value(value) == text), self)
        return found if all(v is not self for v in found.values()) and self._keeps(found) else None

    @classmethod
    def _along(cls, f: Any, name: str, values: Sequence[Any]) -> Space:
        """Return a space of one parameter, whose values are taken as they are."""
        space = cls(f, **{name: 0})
        space._levels = {name: values}
        return space


class Tried(Unlisted):
    """The designs of a space that a search has asked for, in places that are set aside for them."""

    def __init__(self, space: Space, room: int = MOST_TRIED) -> None:
        self.space, self._names = space, list[Design]()
        self.levels = {name: _ascending(values) for name, values in space._levels.items()}
        ordered = {name: _has_an_order(values) for name, values in self.levels.items()}
        kept = (lambda ranks: space._keeps(self.values(ranks))) if space._conditions else None
        self.lattice = Lattice(ordered, [*map(count_of, self.levels.values())], kept, room)

    def include(self, name: Any) -> None:
        """Give a place to the design of this name, such as a baseline, if there is one."""
        if name is not None and (values := self.space._named(name)) is not None:
            ranks = [self.levels[key].index(value) for key, value in values.items()]
            self.lattice.system_at(np.array([*ranks, 0]))

    def set_beside(self, design: Design) -> None:
        """Give the first place to a design that need not be in the space, and is never searched."""
        self.lattice.ranks[0], self.lattice.count, self._names = -1, 1, [design]

    def values(self, ranks: Ranks) -> dict[str, Any]:
        return {name: each[k] for (name, each), k in zip(self.levels.items(), ranks, strict=True)}

    def __len__(self) -> int:
        return len(self.lattice.ranks)

    def __getitem__(self, i: Any) -> Any:
        """A place that is not yet in use has no name."""
        if isinstance(i, slice):
            return [self[k] for k in range(len(self))[i]]
        for ranks in self.lattice.ranks[len(self._names) : self.lattice.count, :-1].tolist():
            self._names.append(Design(self.values(ranks)))
        return self._names[i] if range(len(self))[i] < len(self._names) else ""

    def __iter__(self) -> Iterator[Any]:
        named = [self[i] for i in range(self.in_use)]
        return itertools.chain(named, itertools.repeat("", len(self) - len(named)))

    @property
    def in_use(self) -> int:
        return self.lattice.count

    def system(self, i: int) -> Any:
        return system_of(self.space._f, self[i])


def _has_an_order(values: Sequence[Any]) -> bool:
    return not isinstance(values, list) or all(map(is_a_number, values))


def _ascending(values: Sequence[Any]) -> Sequence[Any]:
    if isinstance(values, range):
        return values if values.step > 0 else values[::-1]
    return sorted(values) if isinstance(values, list) and _has_an_order(values) else values
