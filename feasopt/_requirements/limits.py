"""The quantities of a sweep, each with the limits that are to be tried on it."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from feasopt._inputs import checks
from feasopt._inputs.containers import familiar
from feasopt._regions.region import Region
from feasopt._requirements.meaning import estimating, everywhere
from feasopt._requirements.quantity import Curved, Form, Linear, Percentile, Quantity, Slack
from feasopt._requirements.reading import read_quantity
from feasopt._requirements.requirement import Requirement, exactly
from feasopt._requirements.syntax import as_float
from feasopt._requirements.tolerances import no_single_meaning, slacks
from feasopt_solvers.errors import InputError, RegionError

_RELATIONS = {1: "<=", -1: ">="}
# Each limit is a column of the result, and is judged for every system at every look.
MAX_LIMITS = 10_000
# Each limit on a ratio takes tests of its own.
_MAX_ON_RATIOS = 400


@dataclass(frozen=True, eq=False)
class Listed:
    """A ``requirement`` that the user listed, which is a limit on the swept quantity at a place.

    For a percentile that quantity is a probability. ``tolerance`` is in that quantity's units.
    """

    requirement: Requirement
    quantity: int
    tolerance: float

    @property
    def sign(self) -> int:
        return self.requirement.tested.sign

    @property
    def value(self) -> float:
        return as_float(self.requirement.tested.value)

    @property
    def key(self) -> str:
        return self.requirement.quantity.name

    @property
    def relation(self) -> str:
        return _RELATIONS[self.requirement.sign]

    @property
    def written(self) -> float:
        return as_float(self.requirement.limit)


@dataclass(frozen=True, eq=False)
class Limits:
    """``region`` has all the outputs that the swept ``quantities`` need, and limits none.

    ``keys`` are the quantities as the user wrote them, each with its tolerance as it is tested.
    """

    region: Region
    quantities: tuple[Quantity, ...]
    listed: tuple[Listed, ...]
    keys: tuple[tuple[Quantity, float], ...]

    @classmethod
    def read(cls, upper: Any, lower: Any, tolerance: Any) -> Limits:
        sides = {1: _by_key("upper", upper), -1: _by_key("lower", lower)}
        if not any(len(values) for side in sides.values() for values in side.values()):
            raise InputError('Give limits to try, as in upper={"wait": [4, 5, 6]}.')
        texts = dict.fromkeys(text for side in sides.values() for text in side)
        ladders = [_ladder(text, sides) for text in texts]
        # A key that has no limits still has a tolerance, for the regions that may come later.
        stand_ins = [
            listed[0] if listed else Requirement(key.name, key, 1, Fraction(0))
            for key, listed in ladders
        ]
        stand_ins = [replace(each, label=each.quantity.name) for each in stand_ins]
        tolerances = list(map(_distance, stand_ins, slacks(stand_ins, tolerance)))

        swept: dict[str, Quantity] = {}
        listed = []
        for (key, requirements), epsilon in zip(ladders, tolerances, strict=True):
            if isinstance(key.form, Linear):
                swept[key.name] = key
            for requirement in requirements:
                place = _place(swept, requirement)
                listed.append(Listed(requirement, place, epsilon))
        region = estimating(None, [key for key, _ in ladders], [q.form for q in swept.values()])
        if not any(hasattr(familiar(side), "items") for side in (upper, lower)):
            region = everywhere(region.dim, None)
        keys = tuple(zip((key for key, _ in ladders), tolerances, strict=True))
        return cls(region, tuple(swept.values()), tuple(listed), keys)

    @property
    def loose(self) -> bool:
        return any(epsilon for _, epsilon in self.keys)

    def tolerance_of(self, k: int, written: Quantity | None = None) -> float:
        """Return the tolerance for any limit on the swept quantity at a place.

        Several keys may lead to it. The one that is ``written`` the same way holds, or else the
        strictest.
        """
        own = [(key, epsilon) for key, epsilon in self.keys if key is self.quantities[k]]
        own += [(e.requirement.quantity, e.tolerance) for e in self.listed if e.quantity == k]
        alike = [epsilon for key, epsilon in own if written and is_the_same(key, written)]
        return min(alike or [epsilon for _, epsilon in own])


def is_the_same(one: Quantity, other: Quantity) -> bool:
    """Tell whether two are one quantity, in one scale, however they are spelled."""
    factor = one.form.times(other.form)
    if factor is None or factor * one.scale != other.scale or one.shift != other.shift:
        return False
    constants = {q.form.terms.get((), 0) for q in (one, other) if isinstance(q.form, Linear)}
    return len(constants) <= 1


def _ladder(text: str, sides: dict[int, dict[str, list[float]]]) -> tuple[Quantity, list[Any]]:
    """Return a key's quantity, and a requirement for each of its limits."""
    key = read_quantity(text)
    limits = [(sign, value) for sign, side in sides.items() for value in side.get(text, ())]
    if isinstance(key.form, Curved):
        raise RegionError(
            f"Cannot sweep {text!r:.200}: it must be an output, a weighted sum, a probability, a "
            "percentile or a ratio. Sweep the outputs in it, and then ask the result's at()."
        )
    if not isinstance(key.form, Linear) and not limits:
        raise InputError(f"{text} is bounded only at its listed limits. List at least one.")
    if not isinstance(key.form, Linear) and len(limits) > _MAX_ON_RATIOS:
        raise InputError(
            f"{text} has {len(limits):,} limits, and each takes tests of its own. List at most "
            f"{_MAX_ON_RATIOS}."
        )
    return key, [
        Requirement(f"{key.name} {_RELATIONS[sign]} {value:.15g}", key, sign, exactly(value))
        for sign, value in limits
    ]


def _distance(requirement: Requirement, slack: Slack | None) -> float:
    if slack is not None and slack.of != "limit":
        raise no_single_meaning(slack.column, [requirement])
    return slack.distance if slack else 0.0


def _place(swept: dict[str, Quantity], requirement: Requirement) -> int:
    """Return where the quantity that a limit tests is among the swept ones. It may be new."""
    key, form = requirement.quantity, requirement.tested.form
    if isinstance(form, Linear):
        return list(swept).index(key.name)
    for k, quantity in enumerate(swept.values()):
        if form.times(quantity.form) == 1:
            return k
    as_written = (key.scale, key.shift) == (1, 0) and not isinstance(key.form, Percentile)
    quantity = key if as_written else _alone(form, key)
    swept[quantity.name] = quantity
    return len(swept) - 1


def _alone(form: Form, within: Quantity) -> Quantity:
    return Quantity(form.text, form, within.sources)


def _by_key(side: str, given: Any) -> dict[str, list[float]]:
    """Return each quantity's limits, from the loosest to the tightest."""
    if given is None:
        return {}
    if not hasattr(given := familiar(given), "items"):
        if isinstance(given, str) or not np.iterable(given):
            raise InputError(f'{side} must list limits by name, as in {side}={{"wait": [4, 5]}}.')
        each = enumerate(_few(side, given))
        given = {f"x[{j}]": () if values is None else values for j, values in each}
    found = {}
    for key, values in given.items():
        if not isinstance(key, str):
            raise InputError(f"The keys of {side} must be outputs' names; got {key!r:.80}.")
        name = f"{side}[{key!r}]"
        listed = _few(name, values) if np.iterable(values) else values
        numbers = np.unique(checks.numeric(name, listed))
        found[key] = sorted(set(map(_as_meant, _few(name, numbers))), reverse=side == "upper")
    _few(side, (value for values in found.values() for value in values))
    return found


def _few(name: str, values: Any) -> Any:
    """Refuse a long list before it is listed. An array stays as it is, for its checks."""
    if len(first := list(islice(values, MAX_LIMITS + 1))) > MAX_LIMITS:
        raise InputError(
            f"{name} has more than {MAX_LIMITS:,} limits. List fewer: the result's at() judges "
            "any other limit from the bounds, with no new replications."
        )
    return values if isinstance(values, Sized) and not isinstance(values, set | range) else first


def _as_meant(number: float) -> float:
    """0.1 + 0.2 from a range of floats is meant as 0.3."""
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 4 * checks.EPS * abs(number) else float(number)
